_target_: simstudy.estimators.loglinear
description: Bayesian table of potential outcomes for binary S and T, under monotonicity (Li et al. 2010)
