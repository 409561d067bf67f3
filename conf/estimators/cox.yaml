_target_: simstudy.estimators.cox
description: Cox's proportional hazards model, for log hazard ratios
