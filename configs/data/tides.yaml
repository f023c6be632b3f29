# A generated city over a day, by hour and class
defaults:
  - /schema@_here_: rlflow.datasets.tides.TidalCity
