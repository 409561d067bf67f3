description: Baker (2018), Table 4. Approximate and exact maximum likelihood, and prediction coverage
scenarios: [baker/linear]
estimators: [baker_approx, baker_mle]
grid:
  size_ratio: [1, 0.2]
  trials: [10, 30]
  sigma: [5, 2]
replicates: 1000
