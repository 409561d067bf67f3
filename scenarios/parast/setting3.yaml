_target_: simstudy.generators.gaussian_outcomes
description: An imperfect surrogate, which captures only part of the treatment effect
# In the order (Y1, S1, Y0, S0). Y is S plus noise of variance 0.6, plus 1.5 if treated.
means: [6.5, 5, 3, 3]
covariance:
  - [3.6, 3, 0, 0]
  - [3, 3, 0, 0]
  - [0, 0, 3.6, 3]
  - [0, 0, 3, 3]
