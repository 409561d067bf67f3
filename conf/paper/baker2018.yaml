title: Baker (2018). Five criteria for using a surrogate endpoint
citation: >-
  Baker SG. Five criteria for using a surrogate endpoint to predict treatment effect based on data
  from multiple previous trials. Statistics in Medicine 2018;37(4):507-518. doi:10.1002/sim.7561
tables:
  - name: Table 4
    description: >-
      The sigma and slope columns are means over replicates. Coverage is that of the prediction
      band of baker_approx, for new_effect.
    study: baker2018_table4
    replicates: 1000
    printed: baker/table4.csv
    keys: [size_ratio, trials, sigma]
    same_seeds: [size_ratio]  # both size ratios print the same sigma
    columns:
      sigma_approx: {estimator: baker_approx, estimand: sigma, measure: mean}
      sigma_mle: {estimator: baker_mle, estimand: sigma, measure: mean}
      slope_approx: {estimator: baker_approx, estimand: slope, measure: mean}
      slope_mle: {estimator: baker_mle, estimand: slope, measure: mean}
      coverage: {estimator: baker_approx, estimand: new_effect, measure: coverage}
    cells:
      - where: {column: [sigma_approx, sigma_mle], size_ratio: 0.2}
        repeated: Sigma does not depend on the size ratio, and the paper prints the same values twice.
      - where: {column: slope_mle, size_ratio: 1, trials: 30, sigma: 2}
        known_difference: >-
          The estimator is unbiased, and even 2.005, the smallest value that rounds to the published
          one, is four of the paper's standard errors above 2. For the same design, the paper
          reports 2.00 in the row for size ratio 0.2.

  - name: Tables 1 to 3
    description: The results in sections 3.1 and 3.2 for the three sets of colorectal cancer trials.
    estimator: baker_approx
    estimand: "{column}"
    numbers:
      - {row: Table 1, data: baker/table1, column: separation_score, published: "0.84"}
      - {row: Table 1, data: baker/table1, column: correlation, published: "0.79"}
      - {row: Table 1, data: baker/table1, column: sample_size_multiplier, published: "<1.5"}
      - {row: Table 2, data: baker/table2, column: separation_score, published: ">1"}
      - {row: Table 2, data: baker/table2, column: correlation, published: ">=0.78"}
      - {row: Table 2, data: baker/table2, column: sample_size_multiplier, published: "<1.5"}
      - {row: Table 3, data: baker/table3, column: separation_score, published: "<1"}
      - {row: Table 3, data: baker/table3, column: correlation, published: "<=0.66"}
      - {row: Table 3, data: baker/table3, column: sample_size_multiplier, published: "<1.5"}
