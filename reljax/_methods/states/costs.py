"""The cost model of the runs that take a structure function, in seconds. Its own is in `_criteria`."""

# Factoring on path sets.
A_BRANCH = 6e-6
A_NEEDED_SEGMENT = 2e-7
A_VISIT = 1e-4  # of a row's tree, with its derivatives

# For each state that is judged, beside the judge's own time.
A_LISTED_STATE = 3e-7
A_DRAWN_STATE = 5e-7
A_DRAWN_FLIP = 1e-7
A_ROW = 5e-9
CORES = 2  # that share the states. It is fixed, so that the answer does not depend on the machine
COMPILE = 0.4
