"""The cost model of sampling a factoring tree, in seconds.

That of growing the tree is in `reljax._structure.cuts.costs`.
"""

SEARCH_SECONDS_PER_PART = 1.5e-10  # one trial's share of the compiled search, which takes 32 to a word
SECONDS_PER_FAILURE = 1.5e-7  # that is drawn
FAILURES_PER_PATH = 2  # drawing the failure that must break a path costs as much as this many others
SETUP_SECONDS_PER_PART = 2e-6  # that a branch fixes, before the first trial

# Before any branch is sampled, each is taken to have this many paths beside its elements that are down.
TYPICAL_NUM_PATHS = 8
