"""The cost model of splitting, by which drivers size their rounds and `auto` weighs it against others."""

MOST_LEVELS = 2048  # past this many, the steps between levels grow longer instead

# The time of one level of one population, in nanoseconds of one core.
NANOSECONDS_A_LEVEL = 1e5  # whatever the size of the network
NANOSECONDS_AN_EDGE_A_LEVEL = 900


def sample_nanoseconds(levels: float, num_edges: float) -> float:
    """The modelled time to take one population through all its levels."""
    return min(levels, MOST_LEVELS) * (NANOSECONDS_A_LEVEL + NANOSECONDS_AN_EDGE_A_LEVEL * num_edges)
