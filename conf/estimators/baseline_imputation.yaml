_target_: simstudy.estimators.baseline_imputation
description: Linear risks after imputing S from baseline predictors (Wolfson and Henn 2014, equations 15 and 16)
