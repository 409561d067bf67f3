_target_: simstudy.estimators.mele
description: Vaccine effect by biomarker level, by maximum estimated likelihood (Wolfson and Gilbert 2010)
