# Baseline: taxi drivers who turn as often as they were seen to.
defaults:
  - /schema@_here_: rlflow.baselines.fleet.TrExpert
  - _self_

by_zone: false  # count over three hours, not over one half hour
smoothing: 0.1  # added to the count of every turn
