# After the crossover example of Wolfson and Henn (2014). The numbers are illustrative.
# S is 1 for a good mood score, and Y is 1 for an outburst of temper.
_target_: simstudy.generators.principal_strata
description: Crossover trial with a transient outcome (illustrative)
n: 2000
strata:
  - {s0: 0, s1: 0, share: 0.3, r0: 0.60, r1: 0.55}
  - {s0: 0, s1: 1, share: 0.4, r0: 0.60, r1: 0.20}
  - {s0: 1, s1: 0, share: 0.1, r0: 0.30, r1: 0.45}
  - {s0: 1, s1: 1, share: 0.2, r0: 0.25, r1: 0.20}
concordance: 0.5
crossover: true
