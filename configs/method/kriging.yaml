# Link flows with intervals, from counts and whatever else there is. The default with counts.
defaults:
  - /schema@_here_: rlflow.methods.kriging.Kriging
