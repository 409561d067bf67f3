_target_: simstudy.estimators.linear
description: Linear regression by least squares
