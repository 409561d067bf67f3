description: Carlotti and Parast (2026), Table 1. Coverage and power of two tests of a surrogate.
scenarios: [parast/setting1, parast/setting2, parast/setting3, parast/setting4, parast/setting5]
estimators: [rank_test, bayes_imputation]
replicates: 500
