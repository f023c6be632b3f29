# rlflow fill
defaults:
  - schema@_here_: rlflow.experiments.commands.fill.Fill
  - data: files
  - common
  - _self_
