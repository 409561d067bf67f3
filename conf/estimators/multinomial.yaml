_target_: simstudy.estimators.multinomial
description: Bayesian table of potential outcomes for binary S and T, with a Dirichlet prior (Li et al. 2010)
caveat: >-
  The data identify only p11, p33 and cet. The other estimands depend on the prior at any sample
  size, so vary the parameter concentration, and look at the bounds.
