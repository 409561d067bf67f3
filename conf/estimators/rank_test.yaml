_target_: simstudy.estimators.rank_test
description: Rank test of a surrogate (Parast, Cai and Tian 2024)
