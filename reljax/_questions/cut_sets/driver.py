"""`cut_sets`: the likeliest ways for the network to fail."""

import numbers

from reljax._criteria.criterion import Criterion
from reljax._criteria.problem import JudgedProblem
from reljax._engine.scheduler import schedule
from reljax._graph.graph import Graph, labels_of, terminals_of
from reljax._questions.cut_sets.hitting import JudgedCutLister
from reljax._questions.cut_sets.listing import CutLister
from reljax._questions.cut_sets.question import LikeliestCuts
from reljax._questions.cut_sets.result import CutSets
from reljax._runs.problem import problem_of
from reljax._runs.settings import settings_of
from reljax._runs.shortfall import warn_of_shortfall
from reljax._types import ArrayLike, NodeLabels, Progress


class _Default(int):
    """A number that can be told from the same number given by the caller."""


TOP = _Default(20)


def cut_sets(
    graph: Graph,
    p_fail: ArrayLike = None,
    *,
    terminals: NodeLabels = None,
    p_node_fail: ArrayLike = None,
    p_group_fail: ArrayLike = None,
    criterion: Criterion | None = None,
    top: int | None = TOP,
    max_order: int | None = None,
    max_seconds: float | None = None,
    progress: Progress = None,
) -> CutSets:
    """The likeliest minimal cut sets: the sets of parts whose joint failure, and no less, fails the network.

    Those of one and two parts are the N-1 and N-2 contingencies. A part that never fails is in none.

    Parameters
    ----------
    graph, p_fail, terminals, p_node_fail, p_group_fail, criterion, progress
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
        If there are no probabilities, `top` or `max_order` is not a positive whole number, or the
        criterion is not monotone.

    Notes
    -----
    Maximum flows rank the cuts, within Lawler's partition for the K best solutions. Under a criterion, a
    search for the sets that meet all its paths does.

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
    # Nothing is estimated, so only the time limit of these settings matters.
    settings = settings_of(rtol=0.01, confidence=0.95, max_seconds=max_seconds, key=None, mesh=None)
    if top is TOP and max_order is not None:  # `max_order` alone asks for all cut sets of that size
        top = None
    top = _checked_limit(top, "top")
    max_order = _checked_limit(max_order, "max_order")
    problem = problem_of(graph, p_fail, terminals, p_node_fail, p_group_fail, criterion)
    if isinstance(problem, JudgedProblem):
        lister: CutLister = JudgedCutLister(problem, settings.deadline)
    else:
        is_rooted = graph.directed or terminals_of(graph, terminals) is not None
        root_only_feeds = terminals is None and labels_of(graph).root_only_feeds
        lister = CutLister(problem, is_rooted, settings.deadline, root_only_feeds=root_only_feeds)
    found = schedule(LikeliestCuts(lister, graph.nodes, top, max_order, settings), progress)
    if not found.complete:
        warn_of_shortfall(found.reason, stacklevel=2)
    return found


def _checked_limit(value: int | None, name: str) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise ValueError(f"{name} is {value!r}, but must be a whole number from 1 up, or None for no limit")
    return int(value)
