# rlflow match
defaults:
  - schema@_here_: rlflow.experiments.commands.match.Match
  - data: files
  - common
  - _self_
