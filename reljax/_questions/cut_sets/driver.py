"""`cut_sets`: the likeliest ways for the network to fail."""

import numbers
import warnings

import numpy as np

from reljax._estimate.estimate import ConvergenceWarning
from reljax._graph.graph import Graph, terminals_of
from reljax._questions.cut_sets.listing import CutLister
from reljax._questions.cut_sets.result import CutSets
from reljax._runs.problem import problem_of
from reljax._runs.settings import settings_of
from reljax._structure.deadline import cut_off_after
from reljax._types import ArrayLike, NodeLabels


class _Default(int):
    """A number that the caller did not give."""


TOP = _Default(20)


def cut_sets(
    graph: Graph,
    p_fail: ArrayLike = None,
    *,
    terminals: NodeLabels = None,
    p_node_fail: ArrayLike = None,
    p_group_fail: ArrayLike = None,
    top: int | None = TOP,
    max_order: int | None = None,
    max_seconds: float | None = None,
) -> CutSets:
    """The likeliest minimal cut sets: the sets of parts whose joint failure, and no less, fails the network.

    Those of one and two parts are the N-1 and N-2 contingencies. A part that never fails is in none.

    Parameters
    ----------
    graph, p_fail, terminals, p_node_fail, p_group_fail
        As for `solve`.
    top : int or None
        How many to list. None means all, up to 100,000.
    max_order : int, optional
        List all those of up to this many parts. If `top` is given too, the likeliest of them.
    max_seconds : float, optional
        Without it, the search stops after about 20 s of work.

    Returns
    -------
    CutSets
        If a limit ended the list, `complete` is False, `reason` names the limit, and a `ConvergenceWarning`
        is issued. Unless `max_order` was given, its rows are the likeliest all the same.

    Raises
    ------
    ValueError
        If there are no probabilities, or `top` or `max_order` is not a positive whole number.

    Notes
    -----
    Maximum flows rank the cuts, within Lawler's partition for the K best solutions.

    References
    ----------
    Lawler, A procedure for computing the K best solutions to discrete optimization problems, 1972.

    Examples
    --------
    >>> import reljax as rj
    >>> graph = rj.from_edges([("plant", "hub"), ("plant", "hub"), ("hub", "town")])
    >>> found = rj.cut_sets(graph, 0.1, terminals=["plant", "hub", "town"])
    >>> found.links, found.cut_off
    (((2,), (0, 1)), (('town',), ('hub', 'town')))
    """
    for name, value in (("top", top), ("max_order", max_order)):
        if value is not None and (
            isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1
        ):
            raise ValueError(
                f"{name} is {value!r}, but must be a whole number from 1 up, or None for no limit"
            )
    problem = problem_of(graph, p_fail, terminals, p_node_fail, p_group_fail)
    deadline = settings_of(0.01, 0.95, max_seconds, None, None).deadline
    lister = CutLister(problem, graph.directed or terminals_of(graph, terminals) is not None, deadline)
    count = None if top is None or (top is TOP and max_order is not None) else int(top)
    with cut_off_after(deadline):
        rows, complete, reason = lister.listed(count, None if max_order is None else int(max_order))
    if not complete:
        warnings.warn(reason, ConvergenceWarning, stacklevel=2)
    labels = np.fromiter(graph.nodes, object)

    def between(first: int, stop: float) -> tuple[tuple[int, ...], ...]:
        return tuple(tuple(part - first for part in row.members if first <= part < stop) for row in rows)

    return CutSets(
        links=between(0, problem.num_links),
        nodes=between(problem.num_links, lister.first_group),
        groups=between(lister.first_group, np.inf),
        log_probability=np.array([row.log_probability for row in rows], float),
        cut_off=tuple(tuple(labels[row.cut_off].tolist()) for row in rows),
        complete=complete,
        reason=reason,
    )
