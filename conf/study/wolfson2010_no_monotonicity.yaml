# Section 6.1 describes this study, but gives no parameter values, and its Web Table A was not
# available. We chose a vaccine that causes half of the early infections in its arm, at the early
# risk of Table 2 and at a higher one. The estimator is given the true pi and pi*, so monotonicity
# is the only assumption that is violated.
description: Table 2 of Wolfson and Gilbert (2010) without monotonicity (parameter values are our choice)
scenarios: [wolfson/no1, wolfson/no2, wolfson/low, wolfson/high1, wolfson/high2]
estimators:
  mele: {pi: 0.995, pi_star: 0.995, bootstrap: 100}
grid:
  n: [2000, 10000, 30000]
  early_risk: [0.014, 0.05]
  early_harm: [0.5]
replicates: 250
alternative: less
