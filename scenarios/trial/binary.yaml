_target_: simstudy.generators.binary_trial
description: Two-arm trial with a binary outcome; effect is the log odds ratio
