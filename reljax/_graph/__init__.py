"""A network and its failure model, from the user's `Graph` down to the `Problem` that a method solves.

    Graph     the user's arrays and labels                                       graph.py, labels.py
    Network   its NumPy view, with numbered nodes and the terminals chosen       network.py
    Network   made plain: no two-way links, one root, and groups of edges        expansion.py
    Problem   a plain network, and the probabilities of its parts                parts.py

A *link* is one of the user's connections, which fails as a whole. An *edge* is a row of a network's `ends`.
They are the same until a network is expanded. A *part* is anything that fails by itself: an edge, a node or a
shared risk group. The *root* is the first terminal, which must reach the others.
"""
