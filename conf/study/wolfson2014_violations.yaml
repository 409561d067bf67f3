description: The estimators of Wolfson and Henn (2014) when one assumption at a time is violated.
scenarios:
  # Time constancy fails: closeout values are a tenth of a standard deviation below S1.
  drift: {use: henn/continuous, at: [-1, 0, 1], drift: 0.1}
  # x has a direct effect on the risk, given S1.
  x_effect: {use: henn/continuous, at: [-1, 0, 1], x_effect: 0.5}
  # The risk is logistic, not linear.
  curved: {use: henn/continuous, at: [-1, 0, 1]}
  # The risk is log-linear, not logistic, and the true shift lies outside the default grid.
  steep: {use: henn/continuous, at: [-1, 0, 1], link: log, risk0: 0.15, slope0: -0.9}
  # SA1 fails: the vaccine prevents early infections in people who stay at high risk.
  early: {use: henn/hiv, early_control: 0.03, spared_risk: 0.5}
  # In one patient in five, the second period repeats the first.
  carryover: {use: henn/crossover, carryover: 0.2}
estimators:
  closeout: {scenarios: [drift, early]}
  baseline_imputation: {scenarios: [curved, early]}
  estimated_likelihood: {scenarios: [drift, x_effect, steep, early]}
  shift_sensitivity: {scenarios: [steep]}
  crossover: {scenarios: [carryover]}
replicates: 500
