_target_: simstudy.estimators.relative_effect
description: Log odds ratio of the outcome over that of the surrogate
caveat: >-
  If the surrogate is constant in one arm, the relative effect is 0 in the limit. The value given
  then only shows where the fit stopped, and so do its bootstrap error and interval.
