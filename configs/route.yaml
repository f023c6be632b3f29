# rlflow route
defaults:
  - schema@_here_: rlflow.experiments.commands.route.Route
  - common
  - _self_
