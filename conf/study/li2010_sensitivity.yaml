description: Li et al. (2010), section 5.2. Sensitivity to the prior in the glaucoma trial.
scenarios: [li/glaucoma]
estimators:
  loglinear:
    draws: 5000
grid:
  association: [0, 0.7, 1.4]
  prior_variance: [1, 2.25, 4]
# The data are fixed, so replicates differ only by the sampler's Monte Carlo error.
replicates: 10
