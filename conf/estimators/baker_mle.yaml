_target_: simstudy.estimators.baker_mle
description: The same model and estimands as baker_approx, by maximum likelihood or REML.
