# Real weekday counts in Roanoke, Virginia, with zones.
defaults:
  - /schema@_here_: rlflow.datasets.roanoke.Roanoke
