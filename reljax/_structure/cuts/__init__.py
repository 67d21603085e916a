"""Cuts and flows, found on the host.

`flows` finds cuts between terminals, on which `factoring` and `factoring_bounds` build certified bounds. The
other modules are for weighted undirected graphs: the Gomory-Hu tree, the number of minimum cuts, packings of
spanning trees, and the weights of the cuts that cross such a tree a few times.
"""
