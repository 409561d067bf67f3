_target_: simstudy.estimators.shift_sensitivity
description: Risks given S1 over a grid of guesses at S1 among control cases (Wolfson and Henn 2014)
