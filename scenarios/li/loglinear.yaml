_target_: simstudy.generators.li_loglinear
description: Binary S and T from a log-linear table of potential outcomes (Li et al. 2010, section 6)
