_target_: simstudy.estimators.rank_test
description: Rank test of a surrogate (Parast, Cai and Tian 2024)
caveat: >-
  For delta the interval is an upper limit, or with two_sided a pair of one-sided limits (90% in all
  at level 0.95). Rejection supports validity only if the outcome shows a benefit and the threshold
  is above 0.
