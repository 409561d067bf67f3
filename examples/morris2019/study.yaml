# The worked example of Morris, White and Crowther (2019). shape is their gamma.
name: morris2019
description: >-
  Does the model for the baseline hazard matter for the log hazard ratio of a randomised trial?
scenarios:
  trial:
    use: trial/survival
    n: 300
    randomization: simple
    effect: -0.5
    rate: 0.1
    follow_up: 5
grid:
  shape: [1, 1.5]
estimators: [exponential, weibull, cox]
reference: weibull
replicates: 1600
