_target_: simstudy.estimators.pte
description: Proportion of the treatment effect that the surrogate explains, by logistic regression
