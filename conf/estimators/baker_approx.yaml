_target_: simstudy.estimators.baker_approx
description: Baker's closed-form fit of a meta-analysis, with his prediction band and criteria.
caveat: >-
  Its standard error of the slope (Baker's equation 12) is far too small, so do not trust the
  slope's interval or test. baker_mle has a sound one.
