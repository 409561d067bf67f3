_target_: simstudy.estimators.relative_effect
description: Treatment effect on the outcome divided by that on the surrogate, both as log odds ratios
caveat: >-
  If the surrogate is constant in one arm, the relative effect is 0 in the limit. The reported value,
  its bootstrap standard error and its interval then only reflect where the iterations stopped.
