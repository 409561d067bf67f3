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
