_target_: simstudy.estimators.bayes_imputation
description: Bayesian test of a surrogate by imputing potential outcomes (Carlotti and Parast 2026)
caveat: >-
  For theta the interval is an upper limit. Rejection supports validity only if the outcome shows a
  benefit and the threshold is above 0.
  No trial identifies the cross-world correlations, so their prior matters at any sample size.
