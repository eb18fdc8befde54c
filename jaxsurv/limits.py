"""Sizes beyond which input is refused at once. docs/limits.md states them."""

DATA_ROWS = 5_000_000
CAUSES = 100
PLAN_UNITS = 100_000
GROUP_SIZE = 10**9
REMOVALS_CHARACTERS = 1_000_000
STUDY_CELLS = 10_000
REPLICATIONS = 10**15
SPEC_BYTES = 10_000_000
WORKBOOK_BYTES = 200_000_000  # unzipped
RESAMPLES = 1_000_000
DRAWS = 10_000_000  # over all chains, burn-in included
CHAINS = 1_000
STORED_DRAWS = 20_000_000  # of one sample: chains * draws * quantities
