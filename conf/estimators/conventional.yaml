_target_: simstudy.estimators.conventional
description: Proportion explained, odds ratios and correlations for binary S and T (Li et al. 2010)
