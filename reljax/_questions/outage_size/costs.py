"""The cost model of `outage_size`, in seconds of one core."""

# To judge one state.
A_STATE_BY_LABELS = 5e-7
A_CONNECTION = 3e-9  # to look it up among the components

# The frontier-based search.
A_STEP = 2e-4
A_STATE_A_SLOT = 4e-8  # at each step
ORDER_SECONDS = 0.3  # the most that is spent on finding an order
USES = 30  # for that, how many times longer than a search for the reliability this one is taken to be
