description: >-
  The estimators of Wolfson and Henn (2014) when their assumptions hold. Each should be unbiased
  with nominal coverage, for a discrete marker and a continuous one.
scenarios:
  discrete: {use: henn/hiv, early_both: 0}
  logit: {use: henn/continuous, at: [-1, 0, 1]}
  linear: {use: henn/continuous, at: [-1, 0, 1], link: identity, slope0: -0.02, slope1: -0.04}
  # With a log-linear risk, S1 among control cases is distributed as S1 shifted by slope0.
  shifted: {use: henn/continuous, at: [-1, 0, 1], link: log, slope0: -0.2}
  crossover: henn/crossover
estimators:
  closeout: {scenarios: [discrete, logit]}
  baseline_imputation: {scenarios: [discrete, linear]}
  estimated_likelihood: {scenarios: [discrete, logit]}
  likelihood_baseline: {use: estimated_likelihood, scenarios: [discrete, logit], closeout: false}
  likelihood_closeout: {use: estimated_likelihood, scenarios: [discrete, logit], baseline: false}
  shift_sensitivity: {scenarios: [shifted], shift: -0.2, scale: 1}
  crossover: {scenarios: [crossover]}
replicates: 1000
