# What holds for every estimator, so that a user's own is treated like the built-in ones without
# declaring anything. A new paper needs no entry here: its estimators use simstudy.declare.

# The designs whose columns are always read from a data file, besides z, s, y, x and count.
columns:
  - simstudy.papers.wolfson2010.declaration.COLUMNS
  - simstudy.papers.wolfson2014.declaration.COLUMNS
  - simstudy.papers.baker2018.declaration.COLUMNS

# A meta-analysis can give a standard error in place of a variance that its estimator declares.
standard_errors:
  se: w

# What `analyze` says about a column of a meta-analysis that an estimator needs and the data lack.
per_trial_hints:
  x: x is the effect on the surrogate (columns.x=NAME).
  y: y is the effect on the true endpoint (columns.y=NAME).
  n: n is the number of patients per arm (columns.n=NAME).
  w: w is the variance of y (columns.w=NAME). For its standard error, set columns.se=NAME instead.

# Columns that a built-in estimator cannot safely ignore. One that does not declare such a column
# gives this warning on data that have it.
warn_if_unused:
  sampling_weight: >-
    this estimator ignores sampling_weight, which can bias it if the marker was sampled by outcome

# For an estimator that declares no conclusions. Each is silent unless it finds its estimands.
conclusions:
  - simstudy.papers.baker2018.conclusions.five_criteria
  - simstudy.papers.wolfson2010.conclusions.causal_criteria

# The arguments of `analyze` that only conclusions use, and the function that validates each.
options:
  criteria: simstudy.papers.baker2018.conclusions.read_judgements
  margin: simstudy.papers.wolfson2010.conclusions.read_margin

# `simstudy check` tries an estimator on these scenarios before the others. They are the plainest
# trials: two arms, and a continuous surrogate and outcome.
first_scenarios: parast/*

# Built-ins that are newer than release 0.1. An installed plug-in of the same name is the one that
# runs, as it did then.
yield_to_users: [cox, exponential, linear, logistic, poisson, weibull, trial/*]
