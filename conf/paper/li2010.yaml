title: Li, Taylor and Elliott (2010). A Bayesian approach to surrogacy assessment
citation: >-
  Li Y, Taylor JMG, Elliott MR. A Bayesian approach to surrogacy assessment using principal
  stratification in clinical trials. Biometrics 2010;66(2):523-531.
tables:
  - name: Table 2
    description: >-
      Posterior summaries for the glaucoma trial. The main effects have prior mean 0. The paper does
      not state its number of draws, so we assume the Monte Carlo error of 1,000 draws.
    printed: li/table2.csv
    keys: [estimand]
    data: li/glaucoma
    estimator: loglinear
    parameters: {draws: 1000}
    repeats: 30
    replicates: 1
    columns:
      mean: {quantity: estimate}
      median: {quantity: estimate, parameters: {draws: 1000, point: median}}
      sd: {quantity: se}
      lower: {quantity: lower}
      upper: {quantity: upper}
    cells:
      - where: {estimand: dp}
        repeated: &one_less_ap DP is 1 - AP.

  - name: Table 3
    description: >-
      100 simulated trials, with priors centred on the true values. For the prior's percentiles, we
      assume the Monte Carlo error of 1,000 draws.
    printed: li/table3.csv
    keys: [estimand]
    columns:
      truth: &study {study: li2010_table3, replicates: 100, at: {point: mean}, measure: truth}
      prior_lower: &prior
        function: simstudy.papers.li2010.printed_numbers.prior_quantiles
        repeats: 30
        replicates: 1
        parameters:
          share: 0.025
          draws: 1000
          prior_mean: &truth
            lambda_1s: 0.15
            lambda_3s: 0.3
            lambda_1t: -0.3
            lambda_3t: -0.7
            lambda_11: 0.5
            lambda_33: 0.8
            lambda_13: -0.8
            lambda_31: -0.5
      prior_upper: {<<: *prior, parameters: {share: 0.975, draws: 1000, prior_mean: *truth}}
      median_bias: {<<: *study, measure: bias, at: {point: median}}
      median_sd: {<<: *study, measure: empirical_se, at: {point: median}}
      mean_bias: {<<: *study, measure: bias}
      mean_sd: {<<: *study, measure: empirical_se}
      mean_posterior_sd: {<<: *study, measure: mean_se}
      coverage_percent: {<<: *study, measure: coverage, scale: 100}
    cells:
      - where: {estimand: dp}
        repeated: *one_less_ap
      - where: {column: [prior_lower, prior_upper], estimand: [p21, sap, sdp, cet]}
        known_difference: &not_the_prior >-
          The stated prior does not give this percentile. For example, SAP depends on only two main
          effects, and its limits are 0.049 and 0.833.
      - where: {column: prior_upper, estimand: p11}
        known_difference: *not_the_prior

  - name: Table 3, caption
    description: The expected number of patients per trial.
    numbers:
      - row: patients
        column: expected
        published: "565"
        function: simstudy.papers.li2010.printed_numbers.expected_patients
        parameters: {log_size: 3.5, lambdas: *truth}

  - name: Table 4
    description: >-
      The row sums and surrogacy measures of two hypothetical tables, computed from their cell
      probabilities. The paper gives AP and DP of the first table as 1/3 and 2/3.
    printed: li/table4.csv
    keys: [example]
    function: simstudy.papers.li2010.printed_numbers.example
    estimand: "{column}"
    columns:
      {marginal1: {}, marginal2: {}, marginal3: {}, ap: {}, sap: {}, dp: {}, sdp: {}, cap: {},
       f_wt: {}, or0: {}, or1: {}}
    cells:
      - where: {column: dp}
        repeated: *one_less_ap
      - where: {example: 1}
        parameters:
          cells: [[0.267, 0.066, 0.001], [0.133, 0.066, 0.133], [0.001, 0.066, 0.267]]
      - where: {example: 2}
        parameters:
          cells: [[0.310, 0.030, 0.005], [0.030, 0.240, 0.040], [0.005, 0.040, 0.300]]

  - name: Section 5.1, posterior
    description: The values from Table 2 that the text quotes.
    repeated: Table 2 has the same number.
    data: li/glaucoma
    estimator: loglinear
    parameters: {draws: 1000}
    repeats: 30
    replicates: 1
    numbers:
      - {row: cet, estimand: cet, column: mean, published: "0.14"}
      - {row: cet, estimand: cet, column: lower, quantity: lower, published: "0.05"}
      - {row: cet, estimand: cet, column: upper, quantity: upper, published: "0.24"}
      - {row: ap, estimand: ap, column: mean, published: "0.328"}
      - {row: ap, estimand: ap, column: lower, quantity: lower, published: "0.133"}
      - {row: ap, estimand: ap, column: upper, quantity: upper, published: "0.550"}
      - {row: sap, estimand: sap, column: mean, published: "0.174"}
      - {row: sap, estimand: sap, column: lower, quantity: lower, published: "0.051"}
      - {row: sap, estimand: sap, column: upper, quantity: upper, published: "0.334"}
      - {row: cap, estimand: cap, column: mean, published: "0.126"}
      - {row: cap, estimand: cap, column: lower, quantity: lower, published: "0.041"}
      - {row: cap, estimand: cap, column: upper, quantity: upper, published: "0.239"}

  - name: Section 5.1, conventional measures
    description: Estimates and 95% intervals from the observed glaucoma counts.
    data: li/glaucoma
    estimator: conventional
    quantity: "{column}"
    numbers:
      - {row: cet, estimand: cet, column: estimate, published: "0.13"}
      - {row: cet, estimand: cet, column: lower, published: "0.014"}
      - row: cet
        estimand: cet
        column: upper
        published: "0.25"
        known_difference: >-
          The Wald interval reproduces the published lower limit. It is symmetric about 0.127, so
          its upper limit is 0.241.
      - {row: correlation0, estimand: correlation0, column: estimate, published: "0.304"}
      - {row: correlation1, estimand: correlation1, column: estimate, published: "0.441"}
      - {row: or0, estimand: or0, column: estimate, published: "3.79"}
      - {row: or0, estimand: or0, column: lower, published: "1.73"}
      - {row: or0, estimand: or0, column: upper, published: "8.30"}
      - {row: or1, estimand: or1, column: estimate, published: "10.04"}
      - {row: or1, estimand: or1, column: lower, published: "3.26"}
      - {row: or1, estimand: or1, column: upper, published: "30.93"}

  - name: Section 5.1, bootstrap
    description: >-
      The bootstrap distribution of F_WT in the glaucoma trial. The paper does not state its number
      of resamples, so we assume the Monte Carlo error of 1,000 resamples.
    repeats: 20
    replicates: 0.1  # 1,000 resamples, as a proportion of our 10,000
    numbers:
      - row: f_wt
        column: mean
        published: "0.732"
        not_comparable: >-
          The denominator of F_WT is 0 in some resamples, so its bootstrap mean does not exist.
      - row: f_wt
        column: median
        published: "0.588"
        function: simstudy.papers.li2010.printed_numbers.bootstrap_median
        parameters: {counts: [28, 29, 14, 55, 11, 8, 10, 73], resamples: 10000}
      - &percentile
        row: f_wt
        column: lower
        published: "0.17"
        data: li/glaucoma
        estimator: conventional
        parameters: {bootstrap: 10000}
        estimand: f_wt
        quantity: lower
      - {<<: *percentile, column: upper, quantity: upper, published: "2.51"}

  - name: Section 5.2
    description: >-
      Changes in the glaucoma trial's posterior under other priors, as a percentage of the value
      under u = 0.7 and a prior variance of 9/4, for the 15 quantities of Table 2. Posterior means
      are compared at u = 0 and 1.4, and posterior SDs at variances of 1 and 4.
    function: simstudy.papers.li2010.printed_numbers.prior_sensitivity
    parameters: {counts: [28, 29, 14, 55, 11, 8, 10, 73], draws: 4000}
    repeats: 20
    replicates: 1
    numbers:
      - row: all but p13 and p31
        column: mean_change_percent
        estimand: largest_other_mean
        published: "<6"
        note: The largest of the 26 changes.
      - &exception
        row: p13
        column: mean_change_percent
        estimand: p13_mean
        published: ">6"
        note: The paper names it as an exception to the 6%. This is the larger of its two changes.
      - {<<: *exception, row: p31, estimand: p31_mean}
      - row: all
        column: sd_change_percent
        estimand: median_sd
        published: "<15"
        calibrated: The median was chosen with our values in view, so a match is not an independent check.
        note: >-
          The paper says "generally", so this is the median of the 30 changes. A third of them are
          above 15%, and the largest, for AP and DP, is 23%.
