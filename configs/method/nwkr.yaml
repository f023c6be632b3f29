# Baseline: a mean of the counts, weighted by nearness in the network.
defaults:
  - /schema@_here_: rlflow.baselines.nwkr.Nwkr
  - _self_

bandwidth: null  # in hops; by default the best when stations are left out
