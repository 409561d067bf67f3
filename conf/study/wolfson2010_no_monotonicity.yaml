# Section 6.1 describes this study, and prints neither its parameters nor its results. Ours: the
# vaccine causes half of the early infections in its arm, at the early risk of Table 2 and at a
# higher one. The estimator gets the true pi and pi*, so monotonicity is all that it has wrong.
description: Table 2 of Wolfson and Gilbert (2010) without monotonicity (the parameters are ours)
scenarios: [wolfson/no1, wolfson/no2, wolfson/low, wolfson/high1, wolfson/high2]
estimators:
  mele: {pi: 0.995, pi_star: 0.995, bootstrap: 100}
grid:
  n: [2000, 10000, 30000]
  early_risk: [0.014, 0.05]
  early_harm: [0.5]
replicates: 250
alternative: less
