# The threshold is the true theta, which is the boundary of the validity test's null hypothesis.
description: Calibration. Size and coverage of the Bayesian estimators for one fixed true value
scenarios:
  binary: li/loglinear
  50_patients: {use: parast/setting3, n: 50}
estimators:
  loglinear: {scenarios: [binary], draws: 500}
  multinomial: {scenarios: [binary], draws: 500}
  bayes_imputation: {scenarios: [50_patients], threshold: 0.1110549}
replicates: 400
seed: 1
null_value:  # the true values
  cet: 0.4118921
  corner_or1: 1.648721
  corner_or2: 2.225541
  corner_or3: 1.648721
  corner_or4: 2.225541
  v_y: 0.9039468
  v_s: 0.7928919
