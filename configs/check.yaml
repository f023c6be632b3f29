# rlflow check
defaults:
  - schema@_here_: rlflow.experiments.fit.check.Check
  - data: files
  - common
  - _self_
