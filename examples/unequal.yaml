# Three unequal receivers that report to a fusion centre. The farther from it, the more they release.
# docs/scenarios.md lists every key. A bare number is SI. Text may carry a unit.

diffusion: 5e-9 m^2/s
symbol_interval: 1.3 ms
tx_molecules: 8000

rx_positions: unequal_receivers.csv  # names, centres and radii; found relative to this file
rx_samples: 5
rx_sample_step: 100 us

report_time: 1 ms
report_molecules: [500, 700, 1100]   # one for each row of the CSV file
fc_position: [2 um, 0, 0]
fc_radius: 0.2 um
fc_samples: 5
fc_sample_step: 30 us
