command: fit
seed: 0
method:
  name: em
  features: null
  deadline: negative_binomial
  accelerate: true
  penalty: 0.0
  max_iterations: 500
data:
  name: park
  experiment: 1
  layout:
  - wWwwp
  - wgggw
  - wgggw
  - wggGw
  - wwwwg
  rewards:
  - 2.0
  - 2.0
  - 4.0
  mu: 0.4
  tracks: 30
  steps: 30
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
