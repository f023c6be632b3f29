command: fit
seed: 0
method:
  name: ru_irl
  features:
  - length
  reward: turn
  effect_sd: null
  gnn:
    attributes: null
    width: 32
    layers: 2
    members: null
    noise: 0.7
    weight_penalty: 10.0
    learning_rate: 0.005
    max_steps: 1000
  device: cpu
  origin: link
  destination: node
  gamma: 1.0
  solver: elimination
  fixed: {}
  start: {}
  max_steps: 300
  inference: likelihood
  prior:
    mean: 0.0
    sd: null
    lower: null
    upper: null
  priors: {}
  mcmc:
    chains: 4
    warmup: 300
    draws: 1500
data:
  name: files
  on_broken: error
  period:
    start: 00:00
    end: '24:00'
    days: []
    time_zone: null
  vehicle_class: null
  trip_columns: {}
  matching:
    radius: 80.0
    noise: 10.0
    spacing: 12.0
    detour: 15.0
    u_turn: 100.0
    max_speed: 200.0
    max_stop: 300.0
    max_gap: 600.0
    min_length: 30.0
  network: roads
  trips: trips.csv
  counts: null
  demand: null
  reach_rates: null
  sightings: null
  traces: null
  rides: null
  test_trips: null
  test_traces: null
  test_rides: null
  true_flows: null
  network_options:
    mode: null
    service_roads: false
    crs: null
    length_unit: null
    speed_unit: null
    layer: null
    tolerance: 0.5
    split_lines: false
    columns: {}
  count_columns: {}
folds: null
holdout: 0.0
export: []
versions:
  rlflow: 0.1.0
  python: 3.11.7
  torch: 2.13.0+cpu
  torch-geometric: 2.8.1
  gymnasium: 1.4.0
  numpy: 2.4.6
  scipy: 1.17.1
  pandas: 3.1.2
  numba: 0.68.1
inputs:
  roads/link.csv: f601af69354179641688d1098c26db641bdfe71787dda6b30277150e4c1cb03d
  trips.csv: db16608c3cee40fb562f101e5a286765ec7effceec29f92833fbe5370a31a7ed
