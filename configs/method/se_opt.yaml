# Baseline: taxi drivers who minimise time, in equilibrium.
defaults:
  - /schema@_here_: rlflow.baselines.fleet.SeOpt
  - _self_

cost_per_minute: null  # the paper gives no unit; by default the best of a few
gamma: 0.98  # the discount for one minute
