_target_: simstudy.generators.gaussian_outcomes
description: A nearly perfect surrogate, the outcome plus noise of variance 0.1
# In the order (Y1, S1, Y0, S0).
means: [6, 6, 2.5, 2.5]
covariance:
  - [3, 3, 0, 0]
  - [3, 3.1, 0, 0]
  - [0, 0, 3, 3]
  - [0, 0, 3, 3.1]
