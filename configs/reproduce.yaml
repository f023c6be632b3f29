# rlflow reproduce
defaults:
  - schema@_here_: rlflow.experiments.commands.reproduce.Reproduce
  - paper: ???
  - common
  - _self_
