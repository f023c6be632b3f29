command: fit
seed: 0
method:
  name: crl_f
  oracle: dqn
  features:
  - link_id
  learn_u_turns: true
  metric: poisson
  probe_radius: 0.01
  count_radius: 0.01
  random_policies: 10
  scaling: ratio_of_sums
  clad_penalty: 1.0
  appropo:
    mixture: reweighted
    step_size: 0.2
    tolerance: 0.005
    check_every: 200
    max_calls: 3
  dqn:
    q_network: mlp
    width: 4
    episodes: 8
    updates: 10
    batch_size: 8
    learning_rate: 0.005
    target_every: 2
    epsilon: 0.3
    replay_size: 64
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
  counts: counts.csv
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
folds: 0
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
  counts.csv: b2fb508b3b16bc2d82147d649aed3e0c80c2e93c5e33b8b1dafe0d98f5ada5ea
