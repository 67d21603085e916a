"""A model of the time that the search for upgrades takes.

The search is limited by these modelled seconds and not by a clock, so that it makes the same choice on any
machine.
"""

# One full evaluation by `solve`.
SOLVE_SECONDS = 2e-3
SOLVE_SECONDS_PER_EDGE = 2e-4

# The other objectives, in calls of `solve`. `pairwise` works once for each node that traffic starts from.
SOLVES_PER_OUTAGES = 3
SOLVES_PER_TRAFFIC_ORIGIN = 1.5

# One step of `Scenarios`, which is `gains` and `with_link`. A cell is one node or one pair in one scenario.
# Most of the time goes to the pairs that are apart.
STEP_SECONDS = 3e-4
STEP_SECONDS_PER_CELL = 2e-9
STEP_SECONDS_PER_PAIR_APART = 8e-8
WITH_LINK_SHARE_OF_STEP = 1 / 2

# Under a criterion: to add links to a graph, and to bind the criterion to it.
BINDING_SECONDS_PER_EDGE = 2e-5
