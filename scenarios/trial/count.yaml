_target_: simstudy.generators.count_trial
description: Two-arm trial with a Poisson count; effect is the log rate ratio
