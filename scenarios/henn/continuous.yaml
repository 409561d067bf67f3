# The vaccine designs of Wolfson and Henn (2014). The generator's defaults are illustrative.
_target_: simstudy.generators.continuous_marker
description: Vaccine trial with a continuous marker, a baseline predictor and closeout (illustrative)
