description: Li et al. (2010), section 6. Three trial sizes, with a wide prior centred on the truth and a tight prior at 0.
scenarios: [li/loglinear]
estimators:
  true_prior:
    use: loglinear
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
  tight_prior:
    use: loglinear
    draws: 1000
    association: 0
    prior_variance: 0.015625  # 1/64
grid:
  log_size: [2, 3.5, 7]
replicates: 100
