description: Li et al. (2010), Table 3. Posterior means and medians, with priors centred on the truth.
scenarios: [li/loglinear]
estimators:
  loglinear:
    draws: 1000
    prior_mean:
      lambda_1s: 0.15
      lambda_3s: 0.3
      lambda_1t: -0.3
      lambda_3t: -0.7
      lambda_11: 0.5
      lambda_33: 0.8
      lambda_13: -0.8
      lambda_31: -0.5
grid:
  point: [mean, median]
replicates: 100
