# Wolfson and Gilbert (2010), section 6. The design is reconstructed: the values of placebo_risk
# and spared_risk that selection_bias sets were calibrated on the PTE and RE medians of Table 3.
_target_: simstudy.generators.vaccine_trial
description: Vaccine trial, low surrogate value (a smaller effect without an immune response)
delta: [-0.0112, -0.028]
