# The threshold is the true delta, which is the boundary of the validity test's null hypothesis.
description: Calibration. Size and coverage of the rank test, at the paper's sample size and a large one
scenarios:
  50_patients: {use: parast/setting3, n: 50}
  500_patients: {use: parast/setting3, n: 500}
estimators:
  rank_test: {threshold: &delta 0.1110549}
  rank_equivalence: {use: rank_test, threshold: *delta, two_sided: true}
  rank_test_bootstrap: {use: rank_test, scenarios: [50_patients], threshold: *delta, bootstrap: 99}
replicates: 2000
seed: 1
null_value:  # the true values
  u_y: 0.9039468
  u_s: 0.7928919
