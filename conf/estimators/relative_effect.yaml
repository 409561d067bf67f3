_target_: simstudy.estimators.relative_effect
description: Log odds ratio of the outcome over that of the surrogate
