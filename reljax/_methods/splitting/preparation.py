"""The work of splitting on the host: which outcome is rare, a likely way to it, and the number of levels.

A part is *adverse* when it is in the state that favours the rare outcome: down for a rare failure, and up for
a rare success. Its *weight* is -log of its chance to be so.

A *witness* is a set of parts that bring about the rare outcome whenever all of them are adverse: a cut for a
failure, and a tree for a success. The lightest witness says about how rare the outcome is, and so how many
levels it takes to reach it.
"""

from typing import NamedTuple

import numpy as np

from reljax._graph.padding import bucket, group_capacity, padded
from reljax._graph.parts import EDGES, NODES, Parts, Problem
from reljax._kernels.arc_order import ArcOrder, arc_order
from reljax._methods.splitting.costs import MOST_LEVELS
from reljax._structure.traversal import works
from reljax._structure.witnesses import HEAVIEST_PART, groups_on, light_cut, light_tree
from reljax._types import AnyArray, Namespace

_WEIGHT_A_LEVEL = 1.0  # so the witness survives each level with probability 1 / e
_CERTAIN_WEIGHT = 40.0  # in counting levels, stands for the infinite weight of a part that is never adverse
_PILOT_TRIALS = 7  # whose majority says which outcome is the common one


class SplittingArrays(NamedTuple):
    """There are two witnesses. The first is chosen as if nodes never failed, and the second is not."""

    order: ArcOrder
    witness_edges: AnyArray  # (edge capacity, 2) masks
    witness_nodes: AnyArray  # (node capacity, 2)
    witness_groups: AnyArray  # (group capacity, 2)
    is_terminal: AnyArray  # (node capacity,)
    is_witness: AnyArray  # False if they decide nothing: there is one terminal, or no path to some terminal
    of_failure: AnyArray  # whether failure is the rare outcome
    tuned_levels: AnyArray  # at the probabilities that it was prepared for; only the cost model uses it
    num_edges: AnyArray
    num_nodes: AnyArray
    num_groups: AnyArray


def adverse_weights(parts: Parts, of_failure: AnyArray, xp: Namespace) -> AnyArray:
    """(parts,): the weight of each part."""
    return -xp.where(of_failure, parts.log_p, parts.log_q)


def count_levels(weights: AnyArray, witnesses: AnyArray, xp: Namespace) -> AnyArray:
    """The number of levels, from (parts,) weights and the (parts, witnesses) masks of some witnesses."""
    finite_weights = xp.where(xp.isfinite(weights), weights, _CERTAIN_WEIGHT)
    lightest = xp.where(witnesses, finite_weights[:, None], 0).sum(axis=0).min()
    return xp.clip(xp.ceil(lightest / _WEIGHT_A_LEVEL), 1, MOST_LEVELS).astype(np.int32)


def prepare_arrays(problem: Problem, rare: str | None) -> SplittingArrays:
    """`rare` is "failure" or "success", or None to find out which."""
    network = problem.network
    of_failure = _mostly_works(problem) if rare is None else rare == "failure"
    edges, nodes, groups = _witnesses(problem, of_failure)
    plan = arc_order(network)
    node_capacity = bucket(network.num_nodes)
    is_witness = len(network.terminals) > 1 and works(network, np.ones(network.num_edges, bool))
    return SplittingArrays(
        order=plan,
        witness_edges=padded(edges, bucket(network.num_edges)),
        witness_nodes=padded(nodes, node_capacity),
        witness_groups=padded(groups, group_capacity(network)),
        is_terminal=padded(network.is_terminal, node_capacity),
        is_witness=np.bool_(is_witness),
        of_failure=np.bool_(of_failure),
        tuned_levels=count_levels(adverse_weights(problem.edges, of_failure, np), edges[:, :1], np),
        num_edges=plan.num_edges,
        num_nodes=plan.num_nodes,
        num_groups=plan.num_groups,
    )


def _mostly_works(problem: Problem) -> bool:
    """Whether most of a few trials work, with perfect nodes. Their seed is fixed, as `prepare` has no key."""
    network = problem.network
    groups = problem.parts.groups
    p_group_fail = [members.guess for members in network.groups] if groups is None else groups.p
    p_fail = np.append(problem.edges.p, p_group_fail)
    trials = np.random.default_rng(0).random((_PILOT_TRIALS, len(p_fail))) >= p_fail
    working = 0
    for is_up in trials:
        edge_up, group_up = np.split(is_up, [network.num_edges])
        working += works(network, edge_up, None, group_up)
    return working > _PILOT_TRIALS // 2


def _witnesses(problem: Problem, of_failure: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The (edges, 2), (nodes, 2) and (groups, 2) masks of the two witnesses."""
    network = problem.network
    find = light_cut if of_failure else light_tree
    weights = problem.parts.by_kind(np.minimum(adverse_weights(problem.parts, of_failure, np), HEAVIEST_PART))
    first_edges, first_nodes = find(network, weights[EDGES])
    if weights[NODES] is None or network.all_terminal:
        second_edges = first_edges
        second_nodes = first_nodes
    else:
        second_edges, second_nodes = find(network, weights[EDGES], weights[NODES])
    edges = np.column_stack([first_edges, second_edges])
    nodes = np.column_stack([first_nodes, second_nodes])

    # A cut fails whatever its groups do, but a tree works only while the groups of all its edges are up.
    if of_failure:
        groups = np.zeros((len(network.groups), 2), bool)
    else:
        groups = np.column_stack([groups_on(network, first_edges), groups_on(network, second_edges)])
    return edges, nodes, groups
