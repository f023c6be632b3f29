# rlflow score
defaults:
  - schema@_here_: rlflow.experiments.commands.score.Score
  - common
  - _self_
