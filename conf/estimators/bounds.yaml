_target_: simstudy.estimators.bounds
description: Sharp bounds on risks in principal strata, and on the associative proportions AP, SAP and CAP, under the assumptions you choose
caveat: The estimate of bounds is only the middle of the two bounds, sensitivity_min and sensitivity_max, and the data do not favour it.
