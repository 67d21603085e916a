"""The cost models of the methods that give a row for each node, in modelled seconds."""

# The search.
SEARCH_A_LINK = 3e-4  # beside its operations
SEARCH_AN_OPERATION = 1e-7  # to record one on the tape, and run it
EXACT_ORDER = 0.4  # allowed for finding the edge order of an exact search
FIRST_ORDER = 0.1  # allowed for finding out whether a block is narrow

# Factoring.
FACTORING_A_ROW = 3e-4  # to aim the tree at another node
FACTORING_A_ROW_A_PART = 2e-7
LEAST_FACTORING_ROUND = 2e-4
LONGEST_FACTORED_ROW = 2.0  # in a first turn

# Simulation, in trials of `monte_carlo`. The derivatives cost more than the trial itself.
TRIAL_WITH_SHARES = 4
TRIAL_WITH_SHARES_AND_RATES = 7

# The patience of `auto`.
FIRST_TURN = 10.0
SECOND_TURN = 8 * FIRST_TURN
