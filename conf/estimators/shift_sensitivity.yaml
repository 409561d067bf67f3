_target_: simstudy.estimators.shift_sensitivity
description: Risks given S1 over a grid of assumed distributions of S1 among control cases (Wolfson and Henn 2014)
caveat: >-
  The estimate and se are those of the middle setting, which is only an assumption. The interval
  covers all the settings.
