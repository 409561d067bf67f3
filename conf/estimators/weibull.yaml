_target_: simstudy.estimators.weibull
description: Weibull proportional hazards model, for log hazard ratios
