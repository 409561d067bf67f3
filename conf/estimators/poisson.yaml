_target_: simstudy.estimators.poisson
description: Poisson regression, for log rate ratios
