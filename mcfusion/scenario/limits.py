"""The largest inputs accepted. docs/scenarios.md lists them for users."""

FILE_BYTES = 20_000_000
YAML_CHARACTERS = 250_000  # YAML is slow to parse
NESTING = 8
TITLE_LINES = 100
CSV_COLUMNS = 100
RECEIVERS = 1_000
SAMPLES = 1_000
SEQUENCE_LENGTH = 100_000
SAMPLES_IN_SEQUENCE = 10_000_000  # receivers x samples x sequence_length
COUNTS_IN_HISTORIES = 2**24  # unequal counts x 2^sequence_length, where all histories are listed
LEVELS_IN_HISTORIES = 21_000_000  # for "sum": unequal links x histories x the counts up to xi_fc
MOLECULES = 1e12
RESPONSE_COUNTS = 1_000_000
TRACE_NUMBERS = 5_000_000
ABSORBING_RECEIVERS = 50
ABSORBING_PECLET = 100
THRESHOLD_POINTS = 1_000_000
RETURNED_COUNTS = 1_000_000_000
GRID_POINTS = 10_000
WEIGHTED_VOTE_RECEIVERS = 24
