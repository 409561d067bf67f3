name: normal_theory
description: >-
  The gain from assuming normality when it holds (setting 2), and the cost when it does not
  (setting 4).

scenarios: [parast/setting2, parast/setting4]

estimators:
  rank_test: {}
  normal_theory: {use: normal_theory.py:normal_theory, bootstrap: 100}

reference: rank_test
replicates: 200
show: [bias, empirical_se, rmse, relative_precision, coverage]
