# Wolfson and Gilbert (2010), section 6. The design is reconstructed: the placebo risks and the
# risks of the spared that selection_bias sets were calibrated on the PTE and RE of Table 3.
_target_: simstudy.generators.vaccine_trial
description: Vaccine trial, high surrogate value (a large effect only with an immune response)
delta: [0, -0.0504]
