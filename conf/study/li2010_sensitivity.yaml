description: Li et al. (2010), section 5.2. How the prior moves the posterior of the glaucoma trial.
scenarios: [li/glaucoma]
estimators:
  loglinear:
    draws: 5000
grid:
  association: [0, 0.7, 1.4]
  prior_variance: [1, 2.25, 4]
# The data are fixed, so replicates differ by the sampler's error alone.
replicates: 10
