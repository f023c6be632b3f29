command: fit
seed: 0
method:
  name: seirl
  features: null
  profile_share: 0.25
  neutral: true
  penalty: 10.0
  gamma: 0.98
  bonus: 0.0
  start: likelihood
  iterations: 100
  learning_rate: null
  solver: fast
data:
  name: taxi_city
  days: 16
  test_days: 8
  hours:
  - 7
  - 8
  size: 6
  taxis: 20.0
  requests: 5000.0
folds: null
holdout: 0.0
export: []
versions:
  rlflow: 0.1.0
  python: 3.11.7
  torch: 2.13.0+cpu
  torch-geometric: 2.8.1
  gymnasium: 1.4.0
  numpy: 2.4.6
  scipy: 1.17.1
  pandas: 3.1.2
  numba: 0.68.1
inputs: {}
