# Baseline: extra trees and boosting on the links' attributes and places.
defaults:
  - /schema@_here_: rlflow.baselines.trees.Trees
  - _self_

ensemble: extra  # or boosting or both; on real counts extra trees were mostly best
