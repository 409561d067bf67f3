# The bootstrap replaces a credible interval, and leaves the posterior test as it is.
description: Calibration. Coverage of the Bayesian estimators with the bootstrap
scenarios:
  binary: li/loglinear
  50_patients: {use: parast/setting3, n: 50}
estimators:
  loglinear_bootstrap: {use: loglinear, scenarios: [binary], draws: 200, bootstrap: 39}
  multinomial_bootstrap: {use: multinomial, scenarios: [binary], draws: 200, bootstrap: 39}
  bayes_imputation_bootstrap: {use: bayes_imputation, scenarios: [50_patients], threshold: 0.1110549, draws: 200, bootstrap: 39}
replicates: 50
seed: 1
