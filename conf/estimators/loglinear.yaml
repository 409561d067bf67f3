_target_: simstudy.estimators.loglinear
description: Bayesian table of potential outcomes for binary S and T, under monotonicity (Li et al. 2010)
caveat: >-
  Of its estimands, the data identify only p11, p33 and cet. The rest depend on the prior however
  large the trial, so vary association and prior_variance, and look at the bounds.
