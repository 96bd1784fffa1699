# Two receivers of which only the mean counts are known. The numbers are made up, to show the format.
rx_response: measured_response.csv
rx_noise: 0.1  # the mean background count in one sample
