"""Sizes past which a job is refused. The inputs, operations and rules pages state them."""

ID_BYTES = 1_024
# In a table that is held whole, the bytes of ids past the usual length may add up to LONG_ID_BYTES.
USUAL_ID_BYTES = 100
LONG_ID_BYTES = 100_000_000
NETWORKS = 1_000_000
AGENTS_PER_NETWORK = 2_000_000
EDGES_PER_NETWORK = 5_000_000
# The rows of each of the networks, shocks and weights tables, which one worker holds whole.
SMALL_TABLE_ROWS = 20_000_000
SCENARIO_ROWS = 2_000_000_000
DRAWS = 100_000_000
# How many seeds there are, counted from 0.
SEEDS = 2**63
# The largest sigma of lognormal losses.
SIGMA = 10
OUTPUT_ROWS = 1_000_000_000_000
TASKS = 200_000
# Paths that the exact solver may price in one run: some hours of one core.
SOLVER_PATHS = 1_000_000_000
# The shares of one network that `propose --rule robust` finds: a minute or two of one core.
ROBUST_PAIRS = 10_000
SPREADSHEET_BYTES = 500_000_000
DECIMALS = 12
RETURN_PERIODS = 50
# Past this many years, a tail is too thin for the rounding of the Fourier transform.
LONGEST_RETURN_PERIOD = 1_000_000
# Shocks a year in one network. Past it, the grid for a year's sum would be too coarse.
ANNUAL_RATE = 1_000_000
