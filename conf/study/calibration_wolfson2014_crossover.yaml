description: Calibration. Size and coverage of the crossover estimator
scenarios: [henn/crossover]
estimators: [crossover]
replicates: 2000
seed: 1
null_value:  # the true values
  rd_0_0: -0.05
  rr_0_0: 0.9166667
  rd_0_1: -0.4
  rr_0_1: 0.3333333
  rd_1_0: 0.15
  rr_1_0: 1.5
  rd_1_1: -0.05
  rr_1_1: 0.8
