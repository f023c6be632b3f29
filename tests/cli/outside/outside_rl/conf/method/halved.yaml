defaults:
  - expanded
  - _self_

probe_share: 0.5
