_target_: simstudy.estimators.baker_approx
description: Meta-analytic prediction of a treatment effect, by approximate maximum likelihood (Baker 2018)
caveat: >-
  Its standard error of the slope (Baker's equation 12) is far too small, so the slope's interval
  and test are not valid. Use baker_mle for inference on the slope.
