description: The estimators of Wolfson and Henn (2014) where one assumption at a time fails.
scenarios:
  # No time constancy: responses at closeout are a tenth of a standard deviation lower.
  drift: {use: henn/continuous, at: [-1, 0, 1], drift: 0.1}
  # x affects the risk other than through S1.
  x_effect: {use: henn/continuous, at: [-1, 0, 1], x_effect: 0.5}
  # The risk is logistic, not linear.
  curved: {use: henn/continuous, at: [-1, 0, 1]}
  # The risk is log-linear, not logistic, and the true shift lies outside the default grid.
  steep: {use: henn/continuous, at: [-1, 0, 1], link: log, risk0: 0.15, slope0: -0.9}
  # No SA1: the vaccine prevents early infections in people who stay at high risk.
  early: {use: henn/hiv, early_control: 0.03, spared_risk: 0.5}
  carryover: {use: henn/crossover, carryover: 0.2}
estimators:
  closeout: {scenarios: [drift, early]}
  baseline_imputation: {scenarios: [curved, early]}
  estimated_likelihood: {scenarios: [drift, x_effect, steep, early]}
  shift_sensitivity: {scenarios: [steep]}
  crossover: {scenarios: [carryover]}
replicates: 500
