# Wolfson and Henn (2014), scenario 1. The paper prints no numbers: these are illustrative.
# SA2 (constant S0) and SA3 (monotonicity) hold. SA1 (no early events) nearly holds: a few patients
# are infected before the marker is measured.
# S is 1 for a high immune response, Y is 1 for infection, and x is the response to another vaccine.
_target_: simstudy.generators.principal_strata
description: HIV vaccine trial with closeout; SA2 and SA3 hold, and SA1 nearly holds (illustrative)
n: 10000
strata:
  - {s0: 0, s1: 0, share: 0.4, r0: 0.10, r1: 0.09, x: [0.55, 0.30, 0.15]}
  - {s0: 0, s1: 1, share: 0.6, r0: 0.08, r1: 0.02, x: [0.15, 0.30, 0.55]}
early_both: 0.005
closeout: 1
