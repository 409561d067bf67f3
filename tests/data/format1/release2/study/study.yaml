name: baker/linear
description: ''
scenarios:
  baker/linear:
    use: baker/linear
estimators:
  baker_approx:
    use: baker_approx
  first:
    use: ../methods.py:first
grid: {}
replicates: 4
seed: 1
level: 0.95
null_value: null
alternative: null
alpha: null
reference: null
measures: {}
target_mcse: {}
max_replicates: 100000
