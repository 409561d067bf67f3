_target_: simstudy.generators.survival_trial
description: Two-arm trial with censored Weibull times; effect is the log hazard ratio
