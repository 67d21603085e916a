"""The runs that take a structure function, and so serve any criterion.

`enumeration` and `monte_carlo` put states to its judge, and `factoring` and `exact` branch on its path sets.
Each answers for all the rows of a `RowsTask` at once, with the derivatives.
"""
