_target_: simstudy.generators.gaussian_outcomes
description: A valid surrogate that depends strongly on a normal covariate
# From a later manuscript by the authors. In the order (Y1, S1, Y0, S0).
covariate: normal
covariate_mean: 3
slopes: [1, 7, 0, 6]
covariance: 0.5
