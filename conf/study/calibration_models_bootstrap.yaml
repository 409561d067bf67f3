description: Calibration. Size and coverage of the standard models with the bootstrap
scenarios:
  continuous: {use: trial/continuous, effect: 0.5}
  binary: {use: trial/binary, effect: 0.5}
  count: {use: trial/count, effect: 0.5}
  survival: {use: trial/survival, effect: 0.5}
estimators:
  linear_bootstrap: {use: linear, scenarios: [continuous], bootstrap: 99}
  logistic_bootstrap: {use: logistic, scenarios: [binary], bootstrap: 99}
  poisson_bootstrap: {use: poisson, scenarios: [count], bootstrap: 99}
  cox_bootstrap: {use: cox, scenarios: [survival], bootstrap: 99}
  weibull_bootstrap: {use: weibull, scenarios: [survival], bootstrap: 99}
  exponential_bootstrap: {use: exponential, scenarios: [survival], bootstrap: 99}
replicates: 600
seed: 1
null_value: {z: 0.5}  # the true value
