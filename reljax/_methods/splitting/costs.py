"""The cost model of splitting, by which drivers size their rounds and `auto` weighs it against others."""

MOST_LEVELS = 2048  # past this many, the steps between levels grow longer instead

# The time of one level of one population, in nanoseconds of one core.
_NANOSECONDS_A_LEVEL = 1e5  # whatever the size of the network
_NANOSECONDS_AN_EDGE_A_LEVEL = 900

PIVOTAL_PARTS_A_LEVEL = 8  # the pivotal trials of so many parts are counted in about the time of two levels
BYTES_TO_CLONE_A_TRIAL = 400  # in the wide form, for its weights and its random numbers


def sample_nanoseconds(levels: float, num_edges: float) -> float:
    """The modelled time to take one population through all its levels."""
    return min(levels, MOST_LEVELS) * (_NANOSECONDS_A_LEVEL + _NANOSECONDS_AN_EDGE_A_LEVEL * num_edges)
