# The paper simulates no covariate, so these values are illustrative. Patients with x = 2 have
# higher risks and respond less often, and a response protects them less.
_target_: simstudy.generators.vaccine_trial
description: A vaccine trial with a binary baseline covariate that modifies the effect (illustrative)
n: 30000
covariate: [0.6, 0.4]
biomarker: [[0.4, 0.6], [0.6, 0.4]]
early_risk: [0.01, 0.02]
placebo_risk: [[0.08, 0.06], [0.16, 0.12]]
delta: [[0, -0.05], [0, -0.02]]
