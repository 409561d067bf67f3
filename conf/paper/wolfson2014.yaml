title: "Wolfson and Henn (2014). Hard, harder, hardest"
citation: >-
  Wolfson J, Henn L. Hard, harder, hardest: principal stratification, statistical identifiability,
  and the inherent difficulty of finding surrogate endpoints. Emerging Themes in Epidemiology
  2014;11:14. doi:10.1186/1742-7622-11-14
description: >-
  The paper reports no numbers. It ranks four trials by difficulty in words, and we compute the
  width of the identified set in an illustrative version of each.
tables:
  - name: Table 1
    description: >-
      The paper's rating of the difficulty, and our median width of the sharp bounds on RD(0, 1),
      the risk difference among patients whose marker responds. The first column uses the
      assumptions that the table calls plausible, and the second adds those that it calls sometimes
      plausible. A width of 0 means point identification, and a width of 2 means no information.
    study: wolfson2014_scenarios
    printed: henn/table1.csv
    keys: [trial]
    scenario: "henn/{trial}"
    estimand: rd_0_1
    measure: sensitivity_range
    not_comparable: The paper reports no numbers, and the trials' parameters are illustrative.
    columns:
      plausible: {estimator: "bounds_{trial}"}
      sometimes_plausible: {estimator: "bounds_{trial}_plus"}

expected_warnings:
  - study: wolfson2014_scenarios
    where: {scenario: [henn/hiv, henn/cardiovascular]}
    message: early events were left out
    reason: >-
      These two trials have events before the marker is measured. The estimators assume that there
      are none (SA1), and the study shows what that costs.
  - study: wolfson2014_scenarios
    where: {estimator: bounds_hiv_plus}
    message: "sa1 does not hold: early events were left out"
    reason: The paper calls SA1 sometimes plausible for the HIV trial, in which it only nearly holds.
  - study: wolfson2014_scenarios
    where: {estimator: baseline_imputation, scenario: henn/cardiovascular}
    message: S0 varies, so this assumes that S0 and S1 are uncorrelated given x
    reason: S0 varies in the cardiovascular trial by design, and the study shows the resulting bias.
  - study: wolfson2014_scenarios
    where: {scenario: [henn/heart_failure, henn/cardiovascular]}
    message: the stratum may be empty
    reason: >-
      Without monotonicity or a constant S0, the data cannot show that a stratum has any patients.
      That is why the bounds of these two trials are so wide.
  - study: wolfson2014_scenarios
    where: {scenario: henn/hiv}
    message: the risk under control is within about 3 standard errors of 0
    reason: >-
      The HIV trial's risks under control are only 0.08 and 0.10. They are estimated indirectly
      within each stratum, so an estimate is sometimes near 0.
