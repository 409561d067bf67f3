# A study has one null value per estimand. The links agree only at S1 = 0, so each has a second
# value of S1 of its own.
description: Calibration. Size and coverage of Wolfson and Henn's estimators when their assumptions hold
scenarios:
  discrete: {use: henn/hiv, early_both: 0}
  logit: {use: henn/continuous, at: [0, 1]}
  two_phase: {use: henn/continuous, at: [0, 1], sampling_fraction: 0.25}
  linear: {use: henn/continuous, at: [0, -1], link: identity, slope0: -0.02, slope1: -0.04}
  # With a log-linear risk, S1 among control cases is distributed as S1 shifted by slope0.
  shifted: {use: henn/continuous, at: [0, 0.5], link: log, slope0: -0.2}
estimators:
  closeout: {scenarios: [discrete, logit, two_phase]}
  baseline_imputation: {scenarios: [discrete, linear]}
  estimated_likelihood: {scenarios: [discrete, logit, two_phase]}
  shift_known: {use: shift_sensitivity, scenarios: [shifted], shift: -0.2, scale: 1}
  shift_sensitivity: {scenarios: [shifted]}
replicates: 600
seed: 1
null_value:  # the true values
  rd_0_0: -0.01
  rr_0_0: 0.9
  rd_0_1: -0.06
  rr_0_1: 0.25
  rd_at_0: -0.15
  rr_at_0: 0.5
  rd_at_1: -0.1862765
  rr_at_1: 0.2828467
  rd_at_-1: -0.13
  rr_at_-1: 0.59375
  rd_at_0.5: -0.1709032
  rr_at_0.5: 0.3704091
