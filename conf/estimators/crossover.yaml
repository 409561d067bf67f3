_target_: simstudy.estimators.crossover
description: Risks in principal strata from a crossover trial (Wolfson and Henn 2014)
