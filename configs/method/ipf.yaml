# Baseline: the probes' routes, rescaled to each count in turn.
defaults:
  - /schema@_here_: rlflow.baselines.Ipf
  - _self_

tolerance: 0.0001  # stop when a sweep moves less than this share of the route flow
max_sweeps: 2000
