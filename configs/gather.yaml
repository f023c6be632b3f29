# rlflow gather
defaults:
  - schema@_here_: rlflow.experiments.sweep.gather.Gather
  - common
  - _self_
