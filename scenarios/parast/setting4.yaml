_target_: simstudy.generators.skewed_outcomes
description: A lognormal surrogate and a nonlinear outcome, so the normal model is misspecified
