description: Wolfson and Gilbert (2010), Table 3. PTE, relative effect and sensitivity analysis
scenarios: [wolfson/no1, wolfson/no2, wolfson/low, wolfson/high1, wolfson/high2]
estimators: [pte, relative_effect, sensitivity]
grid:
  selection_bias: [none, low, moderate, high]
replicates: 500
