_target_: simstudy.estimators.estimated_likelihood
description: Logit or probit risks given S1, from a baseline predictor, closeout or both (designs of Wolfson and Henn 2014)
