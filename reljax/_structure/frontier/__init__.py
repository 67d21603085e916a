"""Frontier-based search, which builds a decision diagram for the reliability (Sekine, Imai and Tani, 1995).

The search decides one part at a time. The *frontier* is the set of nodes that have both decided and undecided
edges. What is still to come can see the past only through those nodes, so histories that look alike from
there are merged into one *state*, and their probabilities are added into that state's *mass*. A history ends
as soon as it is sure to have failed or to have connected the terminals.

Take the triangle a, b, c, with every node a terminal, and each edge down with the chance p = 1 - q. The bars
separate the components of a state.

    After     Frontier    States and their masses      Ended
    a-b       a, b        a|b: p        ab: q
    a-c       b, c        b|c: 2pq      bc: qq         failed: pp, since a is cut off
    b-c       none                                     failed: 2pqp; connected: 2pqq + qq

The states grow exponentially with the frontier, so the order of the edges decides the cost.

    Job                                    Modules
    Find an order                          `order`, from `line_orders` and `trees`, by the model in `cost`
    Give the frontier at each step         `steps`
    Say how states change                  `partitions`, `reach`, `ancestors`, `group_states`, over `states`
    Carry the probabilities                `tracks`, in the kinds of number of `masses`
    Walk the steps                         `search`
    Keep the states few                    `pruning` and `threshold`; `lookahead` guides resampling
"""
