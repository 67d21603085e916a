"""The cost model of `subsets`."""

# The largest array has 3^(n - 2) floats, and a gradient holds about ten such. In float64 that is 1.2 GB here,
# and each further node would triple it.
MOST_NODES = 17

_SECONDS_A_STEP = 1e-4  # one for each node, however small its arrays
_SECONDS_A_TERM = 1e-8  # for each of 3^n, in NumPy


def seconds(num_nodes: int) -> float:
    """Modelled, for a driver."""
    return _SECONDS_A_STEP * num_nodes + _SECONDS_A_TERM * 3.0**num_nodes
