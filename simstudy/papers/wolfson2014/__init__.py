"""Wolfson and Henn (2014): what trial designs can identify about principal strata.

The notation in this package is the paper's (section "Notation and setup"). Z is the arm, S the
marker and Y the binary outcome. S0, Y0 and S1, Y1 are the potential outcomes under control and
under treatment. An *early event* is one that occurs before S is measured and leaves it undefined;
the paper writes this as A^τ = 0. The baseline predictor is called x.

The section "Simplifying assumptions" defines:

- SA1: no patient has an early event.
- SA2: S0 is the same for all patients.
- SA3: the treatment effect is monotonic.
"""
