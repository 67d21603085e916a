"""The cost model of the structure functions, in seconds of one core."""

# The search for a path set on the host.
A_SEARCH = 2e-5
A_SEARCH_A_STEP = 1.5e-6
A_DISJOINT_PAIR_A_NODE = 1e-6  # the second search may have to look at much of the network
A_RECENT_PATH_A_PART = 1e-7
A_GIVEN_PATH = 2e-6
A_FLOW = 4e-4
A_FLOW_A_LINK = 6e-7
A_COMPILED_CALL = 2e-4

# The judges, for one state.
AN_ARC_A_TURN = 2e-9  # and for each set of sources
FLOW_SEARCHES = 12  # and the pulling between them, in the slowest state of a batch
A_STEP_OF_A_GIVEN_PATH = 1.5e-10
A_PART_OF_A_FUNCTION = 2e-8  # nothing is known of a user's function, so this is about a search of the network
