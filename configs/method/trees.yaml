# Baseline: extra trees and boosting on the links' attributes and places.
defaults:
  - /schema@_here_: rlflow.baselines.trees.Trees
  - _self_

ensemble: both  # or extra or boosting
