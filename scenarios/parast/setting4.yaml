_target_: simstudy.generators.skewed_outcomes
description: A lognormal surrogate and an outcome curved in it, so the normal model is wrong
