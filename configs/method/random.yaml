# Baseline: any of the ten nearest next links.
defaults:
  - /schema@_here_: rlflow.baselines.next_link.Nearest
  - _self_

by: distance  # or time
among: 10  # how many of the nearest are equally likely
