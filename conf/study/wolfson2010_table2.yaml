description: Wolfson and Gilbert (2010), Table 2. Bias, power and coverage of maximum estimated likelihood
scenarios: [wolfson/no1, wolfson/no2, wolfson/low, wolfson/high1, wolfson/high2]
estimators:
  # pi and pi_star are set to their true values under the default, selection_bias: low.
  mele: {pi: 0.995, pi_star: 0.995, bootstrap: 100}
grid:
  n: [2000, 10000, 30000]
replicates: 250
alternative: less
