# rlflow assign
defaults:
  - schema@_here_: rlflow.experiments.commands.assign.Assign
  - data: files
  - common
  - _self_
