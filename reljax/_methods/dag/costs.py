"""The cost model of `dag_paths`.

Drivers budget by these figures and never by a clock, so that a key gives the same answer on any machine.
"""

# One sample, in nanoseconds. It is taken to reach the square root of the number of nodes.
NS_PER_SAMPLE = 100
NS_PER_NODE = 12  # that it reaches
NS_PER_ARC = 2  # that leaves such a node

# The wide form, in bytes.
BYTES_PER_SAMPLE = 256  # without the lanes, which have a budget of their own
LANE_BYTES_PER_NODE = 29  # for a lane's path, records and counts
