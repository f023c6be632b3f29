# rlflow rerun
defaults:
  - schema@_here_: rlflow.experiments.commands.rerun.Rerun
  - common
  - _self_
