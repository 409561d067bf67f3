_target_: simstudy.estimators.bayes_imputation
description: Bayesian test of a surrogate by imputing potential outcomes (Carlotti and Parast 2026)
caveat: >-
  For theta the interval is an upper limit, and rejection means that the surrogate is found valid.
  No trial identifies the cross-world correlations, so their prior matters at any sample size.
