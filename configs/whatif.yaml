# rlflow whatif
defaults:
  - schema@_here_: rlflow.experiments.commands.whatif.WhatIf
  - common
  - _self_
