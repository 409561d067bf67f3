_target_: simstudy.generators.gaussian_outcomes
description: A valid surrogate whose mean depends on a binary covariate, so delta is far from theta
# Equation 55, in the order (Y1, S1, Y0, S0). The means at x = 1 are (5, -5, 0, -10).
covariate: binary
means: [5, 5, 0, 0]
slopes: [0, -10, 0, -10]
covariance:
  - [1, 1, 0, 0]
  - [1, 2, 0, 0]
  - [0, 0, 1, 1]
  - [0, 0, 1, 2]
