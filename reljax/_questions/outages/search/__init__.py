r"""The per-node search: every node's chance to be served, from one forward and one backward pass.

A frontier-based search for one node would have to be run again for each other node. But those runs would
share their states, and differ only in which component they follow. So this search builds the states once, in
a forward pass. A backward pass then gives each component of each state its chance to meet a source. The idea
is that of Nakamura, Inoue, Nishino and Yasuda (GLOBECOM 2021). Here it runs on a tree of joins, and takes
one-way links, nodes that fail and shared risk groups. Nothing is evaluated at once: all sums and products are
recorded on a tape, which gives values and derivatives at any failure probabilities.

Words
-----
value          What a node is worth on average, if it is worth `lost` when no source reaches it and `served`
               when one does. With 1 and 0, as below, that is its chance not to be served.
top            The node of a block that is nearest the sources. Within the block it acts as the only source.
fragile        Of a node: it can fail.
branch         A set of a block's parts. A *join* unites two branches. The *join tree* has the single parts as
               its leaves and ends in the whole block, as in a branch decomposition.
boundary       The nodes, other than the top, that a branch shares with the rest. It is the branch's frontier.
state          Who reaches whom among the boundary and the top, inside a branch. Its *mass* is its chance.
tracked state  A state, together with the boundary nodes that reach one node whose value is asked for.

A worked example
----------------
The source is s, and each link fails with probability 0.1. Reductions are off, or nothing would be left.

        a                                       whole
      / | \                                    /     \
     s  |  c        is searched as            B       C
      \ | /                                  / \     / \
        b                                   A  a-c b-c s-b
                                           / \
                                         a-b s-a

In an undirected block a state is a partition, written as sa|b if a is connected to s and b is not.

Forward, a join multiplies the masses of each pair of states, and adds up those that give the same state. Node
a leaves the boundary when a-c is joined to A. So three states of A become s|b|c if that link is down, and one
does if it is up: 0.1 * (0.09 + 0.09 + 0.01) + 0.9 * 0.01 = 0.028.

    A:  sab    0.81        B:  sbc    0.729       C:  sbc    0.81
        sa|b   0.09            sb|c   0.081           sb|c   0.09
        s|ab   0.09            sc|b   0.081           s|bc   0.09
        s|a|b  0.01            s|bc   0.081           s|b|c  0.01
                               s|b|c  0.028

Backward, a tracked state gets the chance that the parts outside its branch fail to serve the component in
brackets. Those of B come from the states of C. For example, s|b|[c] is served only beside sbc.

    B:  sb|[c]  0.1      sc|[b]  0.01      s|[bc]  0.1      s|[b]|c  0.1      s|b|[c]  0.19

Those of A come from those of B, with the link a-c down and then up:

    A:  s|[a]|b  = 0.1 * (lost)    + 0.9 * (s|b|[c])  = 0.271
        s|a|[b]  = 0.1 * (s|[b]|c) + 0.9 * (s|[b]|c)  = 0.1
        s|[ab]   = 0.1 * (s|[b]|c) + 0.9 * (s|[bc])   = 0.1
        sa|[b]   = 0.1 * (s|[b]|c) + 0.9 * (sc|[b])   = 0.019

Those of the leaf a-b come from those of A, with the link s-a down and then up:

    a-b down:  [a]|b  = 0.1 * (s|[a]|b) + 0.9 * (served)  = 0.0271
               a|[b]  = 0.1 * (s|a|[b]) + 0.9 * (sa|[b])  = 0.0271
    a-b up:    [ab]   = 0.1 * (s|[ab])  + 0.9 * (served)  = 0.01

So a and b each go unserved with probability 0.1 * 0.0271 + 0.9 * 0.01 = 0.01171. Node c is tracked from the
leaf a-c in the same way, and gets 0.02152.

Why it is a search of its own
-----------------------------
The searches of `_structure/frontier/` answer for one set of terminals. They end a history as soon as that
answer is known, and keep nothing for a way back. Here no history may end, since some other node's fate is
still open. And where they join two branches only in an undirected block with perfect nodes, this one does so
in any block. It shares with them the search for an order, the merging of equal states, and the tape.

The modules, in the order of the work
-------------------------------------
record         Splits the network into blocks, and records one after another. This is the entry point.
auxiliary      Turns shared risk groups into nodes that fail together.
links          Series and parallel reductions, and how to undo them.
block_parts    What is left of a block, as the leaves of a tree.
orders         Chooses the join tree, with `pairing` for its shape and `join_tree` for its boundaries.
forward_backward
               The two passes. They start from the leaves of `summaries`.
states         How the states of two branches join.
tracking       How their tracked states do.
pruning        Which pairs of states to drop, where there are too many.
"""
