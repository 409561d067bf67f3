title: Morris, White and Crowther (2019). Using simulation studies to evaluate statistical methods
citation: >-
  Morris TP, White IR, Crowther MJ. Using simulation studies to evaluate statistical methods.
  Statistics in Medicine 2019;38:2074-2102. doi:10.1002/sim.8086
description: >-
  Trials have 300 patients, as in the authors' Stata and R code. With the 500 that the text is
  reported to give, the model SE would be 0.162 and not the printed 0.208.
tables:
  - name: Table 8
    description: The performance of three models for the log hazard ratio.
    printed: table8.csv
    study: study.yaml
    replicates: 1600
    keys: [measure, gamma]
    estimand: z
    measure: "{measure}"
    at: {shape: "{gamma}"}
    columns:
      Exponential: {estimator: exponential}
      Weibull: {estimator: weibull}
      Cox: {estimator: cox}
