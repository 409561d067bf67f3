_target_: simstudy.estimators.logistic
description: Logistic regression, for log odds ratios
