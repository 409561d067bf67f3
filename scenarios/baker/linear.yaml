# Baker SG (2018), Statistics in Medicine 37(4):507-518, section 2.4.
# table4.csv and data/table1.csv to table3.csv are the tables of that paper, with digits as printed.
_target_: simstudy.generators.baker_linear
description: Previous trials around a line through the origin, and a new trial to predict.
