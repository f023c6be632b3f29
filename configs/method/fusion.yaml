# Link flows with intervals, from counts and probes or a demand matrix.
defaults:
  - /schema@_here_: rlflow.methods.fusion.Fusion
  - _self_

count_noise: null  # relative error of counts with no std_error; null: fitted
suspect_limit: 5.0  # leave out a count this many deviations off; null: never
intervals: true  # with thousands of counts they take much of the time
detectors: 10  # how many new detectors to recommend; needs the intervals
splices: 8000  # about how many routes stand for those that no probe took
