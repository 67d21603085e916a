"""The cost model of the flows and of the factoring tree. Every figure is in seconds.

Work is budgeted by this model and never by a clock, so that a run stops at the same point on any machine.
`Flows.seconds` adds the figures up as the work is done.
"""

# The residual network.
SETUP_SECONDS_PER_ARC = 2e-6
CHANGE_SECONDS = 1e-6  # one change to the spare capacity of some arcs
CHANGE_SECONDS_PER_ARC = 1.5e-7

# A search that stays near its sinks, and so runs in Python.
NEAR_SEARCH_SECONDS = 4e-6
NEAR_PATH_SECONDS_PER_NODE = 4e-7  # for each node in the queue, if it ends at a source
NEAR_CUT_SECONDS_PER_NODE = 6e-7  # likewise if there is no path, so that every node is expanded

# A search that goes far, and so runs in SciPy.
FAR_SEARCH_SECONDS = 1.2e-4
FAR_SEARCH_SECONDS_PER_ARC = 1e-8  # of the whole network
FAR_UPDATE_SECONDS_PER_ARC = 1e-7  # that has changed since the last such search
FAR_PATH_SECONDS_PER_ARC = 7e-7  # of the path that is traced back
FAR_CUT_SECONDS_PER_ARC = 5e-9  # of the whole network, to list the arcs of the cut

# Decomposing a flow into paths.
DECOMPOSE_SECONDS = 1e-5
DECOMPOSE_SECONDS_PER_ARC = 8e-7

# Growing the factoring tree.
BRANCH_SECONDS = 3e-5  # to take one branch from the heap and put its successors back
HAZARD_SECONDS_PER_PART = 3e-7  # on a branch's paths
SPLIT_SECONDS_PER_ARC = 1e-7  # on the paths of the branch that is split
CHILD_SECONDS_PER_PATH = 5e-7  # that a new branch may inherit
CHILD_OVERHEAD_IN_PATHS = 20  # the rest of a new branch costs as much as this many paths

# Reading bounds and slopes from the tree.
LEAF_SECONDS_PER_PART = 1.5e-6  # that is down in a leaf
OVERLAP_SECONDS = 3e-4
OVERLAP_SECONDS_PER_PAIR = 5e-8  # of leaves that share a part
OPEN_SLOPE_SECONDS_PER_PART = 2e-7  # of an open branch
