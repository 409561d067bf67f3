# The keys of `simstudy run`, with their defaults. A study file can set any of them.
defaults:
  - _self_
  - runner: local
  - study: null

name: null          # by default, the name of the study file or of the first scenario
description: ""
scenarios: {}
estimators: {}
grid: {}
conditions: null    # rows of parameter values, or a file of them
exclude: []
replicates: 1000
seed: 1
common_random_numbers: false
level: 0.95
null_value: null
alternative: null
alpha: null
reference: null
measures: {}
target_mcse: {}
max_replicates: 100000

output: null        # by default, results/NAME
n_jobs: null        # by default, one worker per core, or per CPU that SLURM granted
shard: null         # K/N computes only the K-th of N equal parts of every cell
time_limit: null    # the limit in seconds for one plug-in on one replicate
show: null          # the measures to print: a list, or all
