_target_: simstudy.estimators.closeout
description: Risks given S1 from closeout placebo vaccination (Wolfson and Henn 2014, equation 17)
