# rlflow example
defaults:
  - schema@_here_: rlflow.experiments.commands.example.Example
  - common
  - _self_

hydra:
  searchpath: [schema://]
