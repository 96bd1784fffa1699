"""The largest inputs accepted. docs/scenarios.md lists them for users."""

FILE_BYTES = 250_000
NESTING = 8
ALIASES = 1_000
FILE_VALUES = 20_000  # after aliases are expanded
CSV_COLUMNS = 100
RECEIVERS = 1_000
SAMPLES = 1_000
SEQUENCE_LENGTH = 100_000
SAMPLES_IN_SEQUENCE = 10_000_000  # receivers x samples x sequence_length
MOLECULES = 1e12
THRESHOLD_POINTS = 1_000_000
RETURNED_COUNTS = 1_000_000_000
GRID_POINTS = 10_000
WEIGHTED_VOTE_RECEIVERS = 24
