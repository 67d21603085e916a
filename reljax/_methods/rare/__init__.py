"""Samplers for rare all-terminal failures of undirected graphs.

They follow Cen, He, Li and Panigrahi, "Beyond the quadratic time barrier for network unreliability" (SODA
2024). docs/papers.md says where the code departs from that paper. Throughout, an edge's *weight* is
-log(p_fail), so a cut fails with probability exp(-weight), and lambda is the weight of the minimum cut.

| Method | Its modules |
| --- | --- |
| `contraction` | `contraction`, with `schedule` and `leaf_graphs` |
| `tree_packing` | `tree_packing`, with `cut_proposal`, `cut_draws` and `cut_shares` |
| `two_step` | `two_step` |
| `fpras`, which chooses among those | `fpras` |
| The contraction that `auto` runs on the host | `node_cuts` |

They share `tuning`, for the weights that a plan is built on, and `costs`.
"""
