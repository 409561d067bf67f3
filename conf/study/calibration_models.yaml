description: Calibration. Size and coverage of the standard models, in trials of 500 patients
scenarios:
  continuous: {use: trial/continuous, n: 500, effect: 0.5, covariate_effect: 0.5}
  binary: {use: trial/binary, n: 500, effect: 0.5, covariate_effect: 0.5}
  count: {use: trial/count, n: 500, effect: 0.5, covariate_effect: 0.5}
  survival: {use: trial/survival, n: 500, effect: 0.5, covariate_effect: 0.5}
estimators:
  linear: {scenarios: [continuous], formula: y ~ z + x}
  linear_hc3: {use: linear, scenarios: [continuous], formula: y ~ z + x, se: HC3}
  logistic: {scenarios: [binary], formula: y ~ z + x}
  poisson: {scenarios: [count], formula: y ~ z + x}
  poisson_hc3: {use: poisson, scenarios: [count], formula: y ~ z + x, se: HC3}
  cox: {scenarios: [survival], formula: "Surv(time, event) ~ z + x"}
  cox_hc0: {use: cox, scenarios: [survival], formula: "Surv(time, event) ~ z + x", se: HC0}
  weibull: {scenarios: [survival], formula: "Surv(time, event) ~ z + x"}
  exponential: {scenarios: [survival], formula: "Surv(time, event) ~ z + x"}
replicates: 4000
seed: 1
null_value: {z: 0.5, x: 0.5}  # the true values
