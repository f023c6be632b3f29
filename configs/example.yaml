# rlflow example
defaults:
  - schema@_here_: rlflow.experiments.commands.example.Example
  - common
  - _self_
