"""The cost models of the samplers for rare failures.

Drivers budget by these figures and never by a clock, so that a key gives the same answer on any machine.
"""

# contraction: one sample, in nanoseconds.
CONTRACTION_NS_PER_EDGE = 25.0  # at each level
CONTRACTION_NS_PER_LEAF = 1000.0  # to solve it exactly

# contraction: one sample in the wide form, with its slopes and in float64, in bytes.
CONTRACTION_BYTES_PER_EDGE = 48
CONTRACTION_BYTES_PER_NODE = 24
CONTRACTION_BYTES_PER_LEAF = 20_000

# tree_packing: one sample, in nanoseconds.
TREE_PACKING_NS_PER_EDGE = 100.0  # to check the cut that is kept
TREE_PACKING_NS_PER_CONCENTRATED_DRAW = 1500
TREE_PACKING_NS_PER_PAPER_DRAW = 3000  # whose cuts cross a tree more often

# two_step: one sample, in nanoseconds.
TWO_STEP_NS_PER_SAMPLE = 200
TWO_STEP_NS_PER_EDGE = 25  # for the contraction
TWO_STEP_NS_PER_WORKING_EDGE = 30  # in each trial

# node_cuts: one sample, in seconds.
NODE_CUTS_SECONDS_PER_SAMPLE = 2e-5
NODE_CUTS_SECONDS_PER_EDGE = 3e-8
