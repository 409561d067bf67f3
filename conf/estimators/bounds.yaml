_target_: simstudy.estimators.bounds
description: Sharp bounds on risks in principal strata, and on AP, SAP and CAP, under the assumptions you choose
