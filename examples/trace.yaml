# Two receivers of which only the mean count against time is known. The numbers are synthetic:
# eq. (14), rounded, for the link of one_link.yaml at 11 um and 13 um.
rx_trace: trace.csv  # found relative to this file
rx_noise: 0.1        # the mean background count in one sample, which the trace leaves out

# The timing is free to choose, and to sweep. The trace ends at 20 s, so ten symbols fit at up to 2 s each.
# Shorter ones make a longer sequence, unless you set sequence_length.
symbol_interval: 2 s
rx_samples: 4
rx_sample_step: 150 ms
