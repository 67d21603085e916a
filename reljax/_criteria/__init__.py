"""The criteria, which say when a state of the parts is good enough.

A user's `Criterion` knows no graph. Bound to a graph and to the `Connections` that are asked about, it gives
a `StructureFunction`, and that is all that a method sees. It has two faces:

- a *judge*, which is a pure JAX function of one `State`, for the methods that try states in batches;
- if it is monotone, a search on the host for a *path set*: parts that are enough by themselves.

A criterion's module holds all three.
"""
