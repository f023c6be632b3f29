# rlflow sample
defaults:
  - schema@_here_: rlflow.experiments.commands.sample.Sample
  - common
  - _self_
