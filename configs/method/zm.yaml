# Baseline: demand estimation with traffic assignment (Zhou and Mahmassani).
defaults:
  - /schema@_here_: rlflow.baselines.zm.Zm
  - _self_

count_error: 0.05  # the counts' standard deviation, as a share
prior_error: 0.3  # the prior demand's standard deviation, as a share
toll_weight: 0.0  # mu of Eq. 39: the time that one unit of the column toll is worth
tolerance: 0.001  # stop when a step moves less than this share of the demand
max_steps: 200
