_target_: simstudy.estimators.rank_test
description: Rank test of a surrogate (Parast, Cai and Tian 2024)
caveat: >-
  For delta the interval is an upper limit, and rejection means that the surrogate is found valid.
