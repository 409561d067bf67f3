# Wolfson and Henn (2014), scenario 2. The paper prints no numbers: these are illustrative.
# SA1 (no early events) and SA3 (monotonicity) hold. SA2 (constant S0) does not, because of earlier
# infections.
# S is 1 for a high titre, Y is 1 for infection, and x is the titre before vaccination.
_target_: simstudy.generators.principal_strata
description: Influenza vaccine trial with a strong baseline predictor; SA1 and SA3 hold (illustrative)
n: 10000
strata:
  - {s0: 0, s1: 0, share: 0.25, r0: 0.20, r1: 0.18, x: [0.70, 0.27, 0.03]}
  - {s0: 0, s1: 1, share: 0.50, r0: 0.18, r1: 0.05, x: [0.27, 0.68, 0.05]}
  - {s0: 1, s1: 1, share: 0.25, r0: 0.05, r1: 0.04, x: [0.02, 0.08, 0.90]}
closeout: 1
