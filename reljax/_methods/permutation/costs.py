"""The cost model of permutation Monte Carlo. Sizes are those of the padded arrays."""

NANOSECONDS_AN_EDGE = 180.0  # of one core, for one sample

# The memory of one sample in the wide form.
BYTES_AN_EDGE = 64
BYTES_A_NODE = 96
