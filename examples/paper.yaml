# The system of Section V (Tables I and II), with three receivers and noisy reporting.
# Copy this file and change what differs in yours. docs/scenarios.md lists every key.
# A bare number is SI. Text may carry a unit.

diffusion: 5e-9 m^2/s     # D_0, and D_k too unless report_diffusion is given
symbol_interval: 1.3 ms   # T
sequence_length: 10       # L
p_one: 0.5                # P1, the chance that a symbol is "1"

# The transmitter
tx_position: [0, 0, 0]
tx_molecules: 8000        # S_0, released for each "1"

# The receivers. Table II rounds the last height to 0.5196 um; 0.3 sqrt(3) keeps the ring symmetric.
rx_positions:
  - [2 um, 0.6 um, 0]
  - [2 um, -0.6 um, 0]
  - [2 um, -0.3 um, 0.5196152422706631 um]
rx_radius: 0.225 um
rx_samples: 5             # M_RX, in each symbol
rx_sample_step: 100 us
rx_model: uniform         # eq. (2); the default, "sphere", is exact

# The reports, and the fusion centre that counts them
reporting: noisy          # "perfect" hands the votes over without error
report_time: 1 ms         # t_trans, from the start of the symbol
report_molecules: 2000/3  # S_k, for each receiver
fc_position: [2 um, 0, 0]
fc_radius: 0.2 um
fc_samples: 5             # M_FC
fc_sample_step: 30 us
