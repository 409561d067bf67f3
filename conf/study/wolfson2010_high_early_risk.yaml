# Section 6.2 describes this study, but its results are in Web Table C, which was not available.
# The text gives the early risk under vaccine, and infection rates of about 6% early and 16% overall.
# We chose pi and placebo_risk to give those rates under placebo, and the effects to be the same
# proportions of R0(2) as in Table 3.
# selection_bias: none is left out, because it means pi = 1.
description: Table 3 of Wolfson and Gilbert (2010) at an early risk of 0.05 (other values are our choice)
scenarios:
  wolfson/no1: {delta: [0, 0]}
  wolfson/no2: {delta: [-0.045, -0.045]}
  wolfson/low: {delta: [-0.018, -0.045]}
  wolfson/high1: {delta: [0, -0.045]}
  wolfson/high2: {delta: [0, -0.081]}
estimators: [pte, relative_effect, sensitivity]
grid:
  selection_bias: [low, moderate, high]
  early_risk: [0.05]
  scenario.pi: [0.99]
  placebo_risk: [[0.12, 0.09]]
replicates: 500
