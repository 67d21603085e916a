"""The plan of `exact` under a monotone criterion: factoring on path sets, carried to its end on a tape.

A *branch* is the states in which some segments are down and some are up. If a path set is spared by those
that are down, the branch works when the rest of that path set is up too. Otherwise one of the rest is the
first to be down, and each such case is a new branch. With the path set {a, b}, and nothing known so far:

    works    a up, b up
    branch   a down
    branch   a up, b down

The cases do not overlap, and each one's chance is a product. So the tape has no subtraction, and it is a
`Diagram` like any other.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from reljax._criteria.structure import StructureFunction
from reljax._methods.diagrams import costs
from reljax._methods.diagrams.diagram import Diagram, other_roundings
from reljax._methods.diagrams.exact import Exact
from reljax._methods.scope import Refusal
from reljax._structure.path_sets import PathPool, Segment
from reljax._structure.reductions import PartStates
from reljax._structure.tape import Slots, Tape
from reljax._types import Number

_OPTIONAL_NODES_SHARE = 0.25  # of the time, for a plan with node failures that nobody asked for


class _PathBranch(NamedTuple):
    down: tuple[int, ...]  # segments
    up: int  # a bit for each segment
    chance: Number


def factored_diagram(structure: StructureFunction, options: Exact, nodes_fail: bool) -> Diagram:
    """The plan of a structure function with one row. `nodes_fail` says whether the graph has them do so."""
    # A caller who allows more states than the default gets more time in proportion.
    seconds = costs.LONGEST_FACTORED_SECONDS * max(options.max_states / Exact.max_states, 1)
    if options.node_failures is not None or nodes_fail:
        return _recorded(structure, options.node_failures is not False, options.max_states, seconds)
    try:
        return _recorded(structure, True, options.max_states, seconds * _OPTIONAL_NODES_SHARE)
    except Refusal:
        return _recorded(structure, False, options.max_states, seconds)


def _recorded(structure: StructureFunction, with_nodes: bool, most_branches: int, seconds: float) -> Diagram:
    can_fail = np.ones(structure.num_parts, bool)
    can_fail[structure.first_node : structure.first_group] = with_nodes
    pool = PathPool(partial(structure.path_set, 0, can_fail=can_fail), can_fail.tolist())
    tape = Tape(num_inputs=structure.num_parts)
    segments: list[PartStates] = []
    working: list[Number] = []
    failing: list[Number] = []

    last_second = structure.seconds + seconds
    branches = [_PathBranch((), 0, 1)]
    while branches:
        down, up, chance = branches.pop()
        needed = pool.needed(down, up)
        if needed is None:
            failing.append(chance)
            continue
        segments += (_in_series(tape, segment) for segment in pool.segments[len(segments) :])
        for segment in needed:
            branches.append(_PathBranch((*down, segment), up, chance * segments[segment].down))
            chance = chance * segments[segment].up
            up |= 1 << segment
        working.append(chance)

        count = len(working) + len(failing) + len(branches)
        if count > most_branches or structure.seconds + costs.A_RECORDED_BRANCH * count > last_second:
            raise Refusal(
                f"method 'exact' has not decided every state after {count:,} branches under this criterion; "
                "use method 'enumeration' for a certified bracket, or an estimate if it has a key"
            )

    outputs = [int(Slots(tape).like(chances).total()) for chances in (working, failing)]
    network = structure.network
    return Diagram.of(tape, np.array([outputs], np.int32), network, other_roundings(network), with_nodes)


def _in_series(tape: Tape, segment: Segment) -> PartStates:
    whole = tape.link(segment[0])
    for part in map(tape.link, segment[1:]):
        whole = PartStates(up=whole.up * part.up, down=tape.new((whole.down, 1), (whole.up, part.down)))
    return whole
