"""The stated limits and budgets."""

# Refused before any work.
MIN_FIRST_BLOCK = 8
MIN_LATER_BLOCK = 6
MAX_BLOCK = 500
MAX_CLUSTERS = 1_000
MAX_CODED_COLUMNS = 60
MAX_LEVELS = 64
MAX_TEXT_LENGTH = 200
MAX_DIGITS = 400
MIN_WEIGHT, MAX_WEIGHT = 0.001, 1_000
MAX_ARMS = 8
MAX_RATIO = 1_000
MAX_STEPS = 20
MAX_STRATA_WORK = 300_000
MAX_SAMPLE_WORK = 3 * 10**10
MAX_KEEP = 1_000_000
MAX_REDRAWS = 100_000
MAX_TEST_SECONDS = 900

# With this many allocations or fewer, mirror images counted once, a two-sided p cannot fall below 0.05.
TOO_FEW_TO_TEST = 20

MAX_LISTED = 100_000

# These decide which set is drawn from. Changing one changes draws, and needs a new problem format.
TIE = 1e-9
MAX_SCORE_ALL_BLOCK = 36
MAX_SCORE_ALL_PATTERNS = 10**9
MAX_EXACT_BLOCK = 50
MAX_TREE_WORK = 2**31
MAX_STORED = 2_000_000
SAMPLE_BATCH = 10_000
SAMPLE_SIZE = 1_000_000
LARGE_BLOCK = 100
LARGE_BLOCK_SAMPLE_SIZE = 200_000
# For every design but an even split.
MAX_ALL_ALLOWED = 10**9
MAX_BEFORE_LIMITS = 10**11
# A larger block is searched only if some of the pilot keep its limits, and its search stays under 500 MB.
MAX_BEFORE_KEPT_LIMITS = 10**13
MAX_JOIN_SUMS = 10_000_000
PILOT_SIZE = 100_000
