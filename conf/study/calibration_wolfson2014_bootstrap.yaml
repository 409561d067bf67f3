# These estimators fit one resample at a time, so this study has the fewest resamples that a 95%
# percentile interval needs, and few replicates.
description: Calibration. Size and coverage of Wolfson and Henn's estimators with the bootstrap
scenarios:
  discrete: {use: henn/hiv, early_both: 0}
  crossover: {use: henn/hiv, early_both: 0, closeout: 0, crossover: true}
estimators:
  closeout_bootstrap: {use: closeout, scenarios: [discrete], bootstrap: 39}
  baseline_imputation_bootstrap: {use: baseline_imputation, scenarios: [discrete], bootstrap: 39}
  estimated_likelihood_bootstrap: {use: estimated_likelihood, scenarios: [discrete], bootstrap: 39}
  shift_sensitivity_bootstrap: {use: shift_sensitivity, scenarios: [discrete], bootstrap: 39}
  crossover_bootstrap: {use: crossover, scenarios: [crossover], bootstrap: 39}
  # With closeout, the two bounds of a risk coincide.
  bounds_bootstrap: {use: bounds, scenarios: [discrete], sa1: true, sa2: true, baseline: false, bootstrap: 39}
replicates: 100
seed: 1
null_value:  # the true values
  rd_0_0: -0.01
  rr_0_0: 0.9
  rd_0_1: -0.06
  rr_0_1: 0.25
