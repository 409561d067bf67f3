# The generator gives no true pte or relative_effect. Their null values are the results of the
# logistic regressions on the expected counts. Unlike in a vaccine trial, s varies in both arms.
description: Calibration. Size and coverage of the conventional measures of a binary surrogate
scenarios: [li/loglinear]
estimators:
  conventional: {}
  conventional_bootstrap: {use: conventional, bootstrap: 199}
  pte_bootstrap: {use: pte, bootstrap: 99}
  relative_effect_bootstrap: {use: relative_effect, bootstrap: 99}
replicates: 1000
seed: 1
null_value:  # the true values
  f_wt: 0.1808049
  cet: 0.4118921
  or0: 4.360111
  or1: 3.215308
  correlation0: 0.3161023
  correlation1: 0.2644399
  pte: 0.1078456
  relative_effect: 1.628456
