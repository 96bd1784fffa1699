# One transmitter and one receiver, with no fusion centre: slower molecules, over a longer way.
# docs/scenarios.md lists every key. A bare number is SI. Text may carry a unit.

diffusion: 79.4 um^2/s
symbol_interval: 1 s
tx_molecules: 25000         # released at the origin for each "1"

rx_positions: [10 um, 0, 0]
rx_radius: 1 um
rx_samples: 4               # the receiver adds up four counts in each symbol
rx_sample_step: 100 ms

# These are optional. The values shown are the defaults.
# sequence_length: 10       # symbols in a sequence; each interferes with all later ones
# p_one: 0.5                # the chance that a symbol is "1"
# flow: [0 um/s, 0, 0]      # a uniform velocity
# degradation_rate: 0 /s    # first-order loss of molecules
# rx_noise: 0               # mean background count in one sample
