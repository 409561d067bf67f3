_target_: simstudy.generators.continuous_trial
description: Two-arm trial with a normal outcome; effect is the difference in means
