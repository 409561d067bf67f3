description: >-
  The four trials in Table 1 of Wolfson and Henn (2014), with illustrative parameters.
  sensitivity_range is the width of the bounds under the assumptions and designs that the table
  calls plausible. The estimators ending in _plus add those that it calls sometimes plausible.
  Widths vary little, so there are few replicates. Use more to assess coverage.
scenarios: [henn/hiv, henn/influenza, henn/heart_failure, henn/cardiovascular]
estimators:
  bounds_hiv: &hiv
    use: bounds
    scenarios: [henn/hiv]
    estimands: [rd]
    sa2: true
    monotone_y: decreasing
    baseline: false
  bounds_hiv_plus: {<<: *hiv, sa1: true, baseline: true}
  bounds_influenza: &influenza
    use: bounds
    scenarios: [henn/influenza]
    estimands: [rd]
    sa1: true
    monotone_y: decreasing
    monotone_s: increasing
    closeout: false
  bounds_influenza_plus: {<<: *influenza, closeout: true}
  bounds_heart_failure: &heart_failure
    use: bounds
    scenarios: [henn/heart_failure]
    estimands: [rd]
    sa1: true
    baseline: false
  bounds_heart_failure_plus: {<<: *heart_failure, baseline: true}
  bounds_cardiovascular: &cardiovascular
    use: bounds
    scenarios: [henn/cardiovascular]
    estimands: [rd]
    baseline: false
    closeout: false
  bounds_cardiovascular_plus: {<<: *cardiovascular, baseline: true, closeout: true}
  closeout: {scenarios: [henn/hiv, henn/influenza, henn/cardiovascular]}
  baseline_imputation: {}
  estimated_likelihood: {scenarios: [henn/hiv, henn/influenza]}
  shift_sensitivity: {scenarios: [henn/hiv]}
# S0 varies in these two trials and is correlated with S1 given x. The linear model then gives a
# negative risk under control where S1 < S0, so that relative risk fails in every replicate.
exclude:
  - {estimator: baseline_imputation, scenario: henn/influenza}
  - {estimator: baseline_imputation, scenario: henn/heart_failure}
replicates: 20
show: [sensitivity_range, bias, empirical_se, coverage]
