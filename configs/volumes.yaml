# rlflow volumes
defaults:
  - schema@_here_: rlflow.experiments.commands.volumes.Volumes
  - common
  - _self_
