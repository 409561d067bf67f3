_target_: simstudy.estimators.bounds
description: Sharp bounds on risks in principal strata, and on the associative proportions AP, SAP and CAP, under the assumptions you choose
caveat: >-
  The estimate is only the midpoint of the two bounds, sensitivity_min and sensitivity_max. The data
  do not favour it over any other value between them.
