_target_: simstudy.estimators.baker_mle
description: Meta-analytic prediction of a treatment effect, by maximum likelihood or REML (Baker 2018)
