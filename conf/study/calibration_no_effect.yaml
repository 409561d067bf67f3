# No null value is set, so each test has its natural one: 0, 1 for a ratio, and 1/2 for U and V.
description: Calibration. Size of the tests at their natural null values, when treatment does nothing
scenarios:
  50_patients: {use: parast/setting3, n: 50, means: [3, 3, 3, 3]}
  logit: {use: henn/continuous, at: [0], risk1: 0.3, slope1: -0.2}
  vaccine: wolfson/no1
estimators:
  rank_test: {scenarios: [50_patients], threshold: 0}
  bayes_imputation: {scenarios: [50_patients], threshold: 0}
  closeout: {scenarios: [logit]}
  mele_bootstrap: {use: mele, scenarios: [vaccine], bootstrap: 199}
replicates: 600
seed: 1
