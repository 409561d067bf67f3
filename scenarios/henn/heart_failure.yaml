# Wolfson and Henn (2014), scenario 3. The paper prints no numbers: these are illustrative.
# Only SA1 (no early events) holds. S0 varies, and surgery helps some patients and harms others.
# S is 1 for a year alive and out of hospital, Y is 1 for death in three years, and x is prognosis.
_target_: simstudy.generators.principal_strata
description: Surgery for heart failure with a baseline predictor; only SA1 holds (illustrative)
n: 10000
strata:
  - {s0: 0, s1: 0, share: 0.25, r0: 0.55, r1: 0.55, x: [0.60, 0.30, 0.10]}
  - {s0: 0, s1: 1, share: 0.25, r0: 0.45, r1: 0.20, x: [0.30, 0.45, 0.25]}
  - {s0: 1, s1: 0, share: 0.10, r0: 0.20, r1: 0.50, x: [0.30, 0.40, 0.30]}
  - {s0: 1, s1: 1, share: 0.40, r0: 0.15, r1: 0.13, x: [0.10, 0.30, 0.60]}
concordance: 0.5
