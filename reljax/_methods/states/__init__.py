"""The runs that take a structure function, and so serve any criterion.

`enumeration` and `monte_carlo` put states to its judge, and `factoring` and `exact` branch on its path sets.
Each answers for all the rows of a `RowsTask` at once, with the derivatives. They are for the drivers, and
add up on the host in float64 logs. The plans are in `listed`, and share the list and the judge.
"""
