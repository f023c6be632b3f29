# Baseline: the median count of each class of road.
defaults:
  - /schema@_here_: rlflow.baselines.class_median.ClassMedian
  - _self_

columns: null  # by default type, speed and lanes, or what the network has
