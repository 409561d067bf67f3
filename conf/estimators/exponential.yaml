_target_: simstudy.estimators.exponential
description: Constant hazards, for log hazard ratios
