_target_: simstudy.estimators.sensitivity
description: Vaccine effect by biomarker level, over a grid of selection biases (Wolfson and Gilbert 2010)
