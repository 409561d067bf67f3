description: Calibration. Size and coverage of Wolfson and Gilbert's estimators, which need the bootstrap
scenarios:
  vaccine: {use: wolfson/no2, new_biomarker: [0.1, 0.9]}
  # The risk does not depend on the biomarker here, so the true PTE is 0.
  no_selection: {use: wolfson/no2, selection_bias: none}
estimators:
  mele_bootstrap: {use: mele, scenarios: [vaccine], risks: true, bootstrap: 199}
  sensitivity_bootstrap: {use: sensitivity, scenarios: [vaccine], bootstrap: 99}
  pte_bootstrap: {use: pte, scenarios: [no_selection], bootstrap: 99}
replicates: 1000
seed: 1
null_value:  # the true values
  delta1: -0.028
  delta2: -0.028
  new_effect: -0.032711
  pte: 0
