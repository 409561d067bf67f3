_target_: simstudy.generators.gaussian_outcomes
description: A useless surrogate, on which treatment has no effect
# In the order (Y1, S1, Y0, S0). Both means of S are 2/3.
means: [5, 0.6666666666666666, 3, 0.6666666666666666]
covariance: [3, 1, 3, 1]
