"""Plans with a row for each node: what each method does for `prepare(graph, method, sources=...)`.

`diagram` serves `exact` and `frontier`, and `simulation` serves `monte_carlo`.
"""
