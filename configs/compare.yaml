# rlflow compare
defaults:
  - schema@_here_: rlflow.experiments.commands.compare.Compare
  - common
  - _self_
