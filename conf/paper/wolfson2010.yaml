title: Wolfson and Gilbert (2010). Statistical identifiability and the surrogate endpoint problem
citation: >-
  Wolfson J, Gilbert P. Statistical identifiability and the surrogate endpoint problem, with
  application to vaccine trials. Biometrics 2010;66(4):1153-1161.
  doi:10.1111/j.1541-0420.2009.01380.x
description: >-
  The design is reconstructed, since the paper's web appendices were not available. Four of its
  constants were calibrated on the PTE and RE medians of Table 3.
tables:
  - name: Table 2
    description: >-
      The maximum estimated likelihood estimator with the true pi and pi*. Power is that of a
      one-sided test that uses the standard deviation over replicates. Coverage is that of
      percentile intervals from 100 bootstrap resamples.
    study: wolfson2010_table2
    replicates: 250
    printed: wolfson/table2.csv
    keys: [surrogate_value, n, delta1, delta2]
    scenario: "wolfson/{surrogate_value}"
    significant: 2
    columns:
      delta1_bias: {estimand: delta1, measure: bias}
      delta1_power: {estimand: delta1, measure: power_empirical_se}
      delta1_coverage: {estimand: delta1, measure: coverage}
      delta2_bias: {estimand: delta2, measure: bias}
      delta2_power: {estimand: delta2, measure: power_empirical_se}
      delta2_coverage: {estimand: delta2, measure: coverage}

  - name: Table 3
    description: >-
      Medians over trials of 10,000 participants. MSIW is the median width of the union of the Wald
      intervals of the 64 settings. RE is 0 in the limit, and its published values reflect where
      R's glm stops iterating.
    study: wolfson2010_table3
    replicates: 500
    printed: wolfson/table3.csv
    keys: [surrogate_value, selection_bias]
    scenario: "wolfson/{surrogate_value}"
    estimator: sensitivity
    decimals: 3
    columns:
      pte_median: {estimator: pte, measure: median, decimals: 2}
      pte_sd: {estimator: pte, measure: empirical_se, decimals: 2}
      re_median: {estimator: relative_effect, measure: median}
      re_sd: {estimator: relative_effect, measure: empirical_se}
      delta1_min: {estimand: delta1, measure: sensitivity_min}
      delta1_median: {estimand: delta1, measure: sensitivity_median}
      delta1_max: {estimand: delta1, measure: sensitivity_max}
      delta1_range: {estimand: delta1, measure: sensitivity_range}
      delta1_msiw: {estimand: delta1, measure: msiw, decimals: 2}
      delta2_min: {estimand: delta2, measure: sensitivity_min}
      delta2_median: {estimand: delta2, measure: sensitivity_median}
      delta2_max: {estimand: delta2, measure: sensitivity_max}
      delta2_range: {estimand: delta2, measure: sensitivity_range}
      delta2_msiw: {estimand: delta2, measure: msiw, decimals: 2}
    cells:
      - where: {column: [pte_median, re_median]}
        calibrated: The design was calibrated on these medians, so a match is not an independent check.
      - where: {column: pte_sd, surrogate_value: [no1, low, high1]}
        not_comparable: >-
          PTE divides by the treatment effect, which can be close to 0 here, so a few extreme
          replicates dominate its standard deviation.

expected_warnings:
  - &outside
    study: wolfson2010_table2
    message: an estimated risk lies outside [0, 1]
    reason: >-
      The estimates are not constrained, so a risk can fall outside that range by chance. That
      happens mostly in the smallest trials.
  - &monotonicity
    study: wolfson2010_table2
    message: more early infections under vaccine (p < 0.01)
    reason: >-
      Monotonicity holds by design, so these are the false alarms of a test at the 1% level.
  - study: wolfson2010_table3
    where: {estimator: relative_effect}
    message: "separation: the effect on s is infinite"
    reason: >-
      The biomarker is constant under placebo, so its logistic regression on the arm is separated
      in every trial. The published values also show where a fit stopped.
  - <<: *outside
    study: wolfson2010_table3
    reason: >-
      The estimates are not constrained, so a risk can fall outside that range by chance under
      one of the 64 sensitivity settings.
  - {<<: *monotonicity, study: wolfson2010_table3}
  - study: wolfson2010_table3
    where: {estimator: pte}
    message: heavy tails
    reason: >-
      PTE divides by the treatment effect, which is 0 or small in some scenarios. Its SD is not
      compared there.
