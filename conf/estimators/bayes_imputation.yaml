_target_: simstudy.estimators.bayes_imputation
description: Bayesian test of a surrogate by imputing potential outcomes (Carlotti and Parast 2026)
