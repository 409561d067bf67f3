name: study
description: ''
scenarios:
  normal:
    use: ../../toy.py:normal
estimators:
  average:
    use: ../../toy.py:average
grid:
  n:
  - 3
  - 5
replicates: 6
seed: 1
level: 0.95
null_value: null
alternative: null
reference: null
measures: {}
target_mcse: {}
max_replicates: 100000
