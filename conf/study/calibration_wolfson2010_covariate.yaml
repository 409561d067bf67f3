description: Calibration. Size and coverage of mele within the levels of a baseline covariate
scenarios:
  covariate: {use: wolfson/covariate, new_biomarker: [0.1, 0.9]}
estimators:
  mele_by_covariate_bootstrap: {use: mele, by_covariate: true, risks: true, bootstrap: 99}
replicates: 1000
seed: 1
null_value:  # the true values
  delta1: 0
  delta2: -0.04083398
  overall_effect: -0.02576247
  new_effect: -0.03883247
  delta1_x1: 0
  delta2_x1: -0.05
  overall_effect_x1: -0.03466
  new_effect_x1: -0.04969
  delta1_x2: 0
  delta2_x2: -0.02
  overall_effect_x2: -0.01228
  new_effect_x2: -0.02238
