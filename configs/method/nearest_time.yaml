# Baseline: the nearest next link, by time.
defaults:
  - /schema@_here_: rlflow.baselines.next_link.Nearest
  - _self_

by: time  # or time
among: 1  # how many of the nearest are equally likely
