description: Calibration. Size and coverage of Baker's estimators, with the true slope as the null value
scenarios:
  10_trials: {use: baker/linear, trials: 10}
  100_trials: {use: baker/linear, trials: 100}
estimators:
  baker_approx: {}
  baker_mle: {}
  baker_reml: {use: baker_mle, reml: true}
  baker_approx_bootstrap: {use: baker_approx, bootstrap: 99}
  baker_mle_bootstrap: {use: baker_mle, bootstrap: 99}
replicates: 1000
seed: 1
null_value:  # the true values
  slope: 2
