title: Carlotti and Parast (2026). A Bayesian critique of rank-based methods
citation: >-
  Carlotti P, Parast L. A Bayesian critique of rank-based methods for surrogate marker evaluation.
  2026. arXiv:2603.14381v1
tables:
  - name: Table 1
    description: >-
      Coverage is that of the upper limits for delta (rank test) and theta (Bayesian test). Power is
      the proportion of trials that find the surrogate valid. The paper states 500 replicates, but
      its Monte Carlo error corresponds to 50, or 40 in setting 5. Every entry is a multiple of 1/50
      or 1/40, and the results stored in the authors' R package BSET 1.0 repeat the same 50 data
      sets in ten batches.
    study: carlotti2026_table1
    replicates: 50
    printed: parast/table1.csv
    keys: [setting]
    scenario: parast/setting{setting}
    note: The paper's replicates contain duplicates, so only the distinct ones are counted.
    columns:
      rank_coverage: {estimator: rank_test, estimand: delta, measure: coverage}
      bayes_coverage: {estimator: bayes_imputation, estimand: theta, measure: coverage}
      rank_power: {estimator: rank_test, estimand: delta, measure: power}
      bayes_power: {estimator: bayes_imputation, estimand: theta, measure: power}
    cells:
      - where: {setting: 5}
        replicates: 40
      - where: {setting: 5, column: bayes_coverage}
        note: We report coverage of the exact theta, 0.006, which the paper's text rounds to 0.

expected_warnings:
  - study: carlotti2026_table1
    where: {estimator: rank_test, scenario: [parast/setting4, parast/setting5]}
    message: the standard error of u_y is 0
    reason: >-
      In settings 4 and 5 the effect on the outcome is so large that the arms may not overlap. U is
      then 1, and its estimated variance is 0.
  - study: carlotti2026_table1
    where: {estimator: bayes_imputation, scenario: parast/setting4}
    message: the data are far from the scale of the priors
    reason: Setting 4 tests a misspecified model. Its skewed data are fitted with the default priors.
  - study: carlotti2026_table1
    message: the threshold is 0, so validity cannot be judged
    reason: >-
      The threshold is the estimated effect on the outcome less the effect that 50 patients can
      detect. In some trials the estimate is the smaller, mostly in setting 1, whose effect is the
      smallest.
  - study: carlotti2026_table1
    where: {estimator: rank_test}
    message: heavy tails
    reason: >-
      In setting 5, U for the outcome is 1 in most trials, so the few others decide its variance.
      Table 1 has only coverage and power, which heavy tails do not affect.
  - study: carlotti2026_table1
    where: {estimator: bayes_imputation}
    message: heavy tails
    reason: >-
      In settings 4 and 5, V for the outcome is near its limit of 1, with a few much lower values.
      Table 1 has only coverage and power, which heavy tails do not affect.
