_target_: simstudy.estimators.loglinear
description: Bayesian table of potential outcomes for binary S and T, under monotonicity (Li et al. 2010)
caveat: >-
  The data identify only p11, p33 and cet. The other estimands depend on the prior at any sample
  size, so vary the parameters association and prior_variance, and look at the bounds.
