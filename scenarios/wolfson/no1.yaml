# Wolfson and Gilbert (2010), section 6. The design is reconstructed: the values of placebo_risk
# and spared_risk that selection_bias sets were calibrated on the PTE and RE medians of Table 3.
_target_: simstudy.generators.vaccine_trial
description: Vaccine trial, no surrogate value (no effect at either biomarker level)
delta: [0, 0]
