# Wolfson and Henn (2014), scenario 4. The paper prints no numbers: these are illustrative.
# There are early events, S0 varies and the effect is not monotonic, so none of SA1 to SA3 holds.
# The drug is added to standard care, so closeout is possible.
# S is 1 for a favourable blood marker, Y is 1 for a cardiovascular event, and x is a weak predictor.
_target_: simstudy.generators.principal_strata
description: Cardiovascular drug trial with early events; none of SA1 to SA3 holds (illustrative)
n: 10000
strata:
  - {s0: 0, s1: 0, share: 0.35, r0: 0.24, r1: 0.23, x: [0.42, 0.33, 0.25]}
  - {s0: 0, s1: 1, share: 0.25, r0: 0.22, r1: 0.13, x: [0.33, 0.34, 0.33]}
  - {s0: 1, s1: 0, share: 0.10, r0: 0.14, r1: 0.20, x: [0.33, 0.34, 0.33]}
  - {s0: 1, s1: 1, share: 0.30, r0: 0.12, r1: 0.11, x: [0.25, 0.33, 0.42]}
concordance: 0.5
early_both: 0.02
early_control: 0.03
early_treated: 0.01
spared_risk: 0.5
closeout: 1
