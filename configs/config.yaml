# rlflow fit
defaults:
  - schema@_here_: rlflow.experiments.fit.command.Fit
  - method: auto
  - data: city
  - common
  - _self_
