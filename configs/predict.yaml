# rlflow predict
defaults:
  - schema@_here_: rlflow.experiments.commands.predict.Predict
  - common
  - _self_
