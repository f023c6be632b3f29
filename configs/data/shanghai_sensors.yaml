# Shanghai's real routes, seen by generated sensors at generated times.
defaults:
  - /schema@_here_: rlflow.datasets.shanghai.ShanghaiSensors
