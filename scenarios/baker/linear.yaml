# Baker SG (2018), Statistics in Medicine 37(4):507-518, section 2.4.
# table4.csv and data/table1.csv to table3.csv are the tables of that paper, with digits as printed.
_target_: simstudy.generators.baker_linear
description: Meta-analysis under a zero-intercept random effects model, with a new trial to predict
