"""`upgrades`: which links to add within a budget."""

import time
from collections.abc import Iterable

import numpy as np
from jax.sharding import Mesh

from reljax._criteria.criterion import Criterion, require_order
from reljax._criteria.flow import Flow
from reljax._graph.candidates import default_candidates, listed_candidates
from reljax._graph.graph import Graph
from reljax._graph.model import amounts
from reljax._graph.probabilities import check_shape
from reljax._questions.upgrades.objectives import OBJECTIVES
from reljax._questions.upgrades.question import Upgrading
from reljax._questions.upgrades.result import Upgrades
from reljax._runs.problem import probabilities_of
from reljax._types import ArrayLike, Key, MethodLike, NodeLabels, Progress, Value

EFFORT = 2.5  # modelled seconds for evaluations beyond one a chosen link, and half as many for the model

# The arguments that only some objectives take, with those objectives. An error suggests the first.
_TAKEN_BY = {
    "terminals": ("unreliability",),
    "sources": ("unreliability", "unserved"),
    "demand": ("unserved",),
}


def upgrades(
    graph: Graph,
    p_fail: ArrayLike = None,
    *,
    candidates: Iterable[Value] | None = None,
    costs: ArrayLike = None,
    budget: float,
    objective: str | None = None,
    terminals: NodeLabels = None,
    sources: NodeLabels = None,
    demand: ArrayLike = None,
    p_node_fail: ArrayLike = None,
    p_group_fail: ArrayLike = None,
    criterion: Criterion | None = None,
    method: MethodLike = "auto",
    key: Key = None,
    rtol: float = 0.01,
    confidence: float = 0.95,
    max_seconds: float | None = None,
    reduce: bool = True,
    mesh: Mesh | None = None,
    progress: Progress = None,
) -> Upgrades:
    """Which links to add within a budget, to lower the unreliability or the lost demand or traffic.

    With few choices, all are tried. Otherwise the likeliest cut sets propose links and pairs of links, and
    full evaluations choose among them. A new link is taken to fail by itself, and so is in no group.

    Parameters
    ----------
    graph : Graph
    candidates : list of (label, label) or (label, label, p_fail), optional
        By default a second link beside each present one, and where there are coordinates, short new links.
        One with no `p_fail` gets that of the present links, by its length if theirs goes by length. In a
        directed graph with no two-way link, it leads from the first node to the second. A row may end with
        a mapping such as `{"length_km": 12, "capacity": 40}`. A length that is needed otherwise comes from
        coordinates, and a capacity is the median of the present links.
    costs : float or (candidates,) array, optional
        By default each costs 1, and so the budget is a count.
    budget : float
    objective : {"unreliability", "unserved", "traffic"}, optional
        That of `solve`, of `outages` or of `pairwise`. By default "unserved" if there are sources and no
        terminals, and otherwise, as always under `Flow`, "unreliability".
    sources, demand
        As for `outages`. With sources, given or the graph's own, "unreliability" asks whether they feed
        every terminal.
    criterion : Within, Protected or Flow, optional
        It is applied anew to the network with each choice of links. So a short cut lowers the length that
        `stretch` allows, and `Protected()` chooses its paths again.
    progress : bool or function, optional
        A bar on stderr, or a function of the positions chosen so far.

    The other arguments are those of `solve`. Each evaluation gets `rtol`, and all share `max_seconds`.

    Returns
    -------
    Upgrades
        It leaves part of the budget where no candidate is found to help.

    Raises
    ------
    ValueError
        If a candidate names an unknown node, a cost or the budget is negative, "unserved" has no
        sources, or the objective does not take the `terminals`, `sources` or `demand` that are given.

    Warns
    -----
    ConvergenceWarning
        If a value stops short of `rtol`, or `max_seconds` ends the search.

    References
    ----------
    Birnbaum, On the importance of different components in a multicomponent system, 1969.

    Examples
    --------
    >>> import reljax as rj
    >>> path = rj.from_edges([("a", "b"), ("b", "c")])
    >>> found = rj.upgrades(path, 0.1, candidates=[("a", "b"), ("a", "c")], budget=1)
    >>> found.chosen, found.values.round(3).tolist()
    ((1,), [0.19, 0.028])
    """
    started = time.monotonic()
    if criterion is not None:
        require_order(terminals)
    given = {"terminals": terminals, "sources": sources, "demand": demand}
    given = {name: value for name, value in given.items() if value is not None}
    graph = _carrying(graph, given, p_fail, p_node_fail, p_group_fail)
    objective = _checked_objective(objective, graph, given, isinstance(criterion, Flow))
    links = default_candidates(graph) if candidates is None else listed_candidates(graph, candidates)

    link_costs = amounts(1 if costs is None else costs, "costs")
    checked_budget = amounts(budget, "budget")
    check_shape(link_costs.shape, {len(links.ends)}, "costs", "candidate")
    if checked_budget.ndim:
        raise ValueError("budget must be one number")
    link_costs = np.broadcast_to(link_costs, len(links.ends)).copy()

    options = {
        "criterion": criterion,
        "method": method,
        "key": key,
        "rtol": rtol,
        "confidence": confidence,
        "reduce": reduce,
        "mesh": mesh,
    }
    is_fed = objective == "unreliability" and graph.sources is not None
    upgrading = Upgrading(graph, objective, links, link_costs, is_fed, options, max_seconds, started)
    result = upgrading.run(float(checked_budget), EFFORT, progress)
    upgrading.settings.warn_unless(result.converged, "upgrades")
    return result


def _carrying(
    graph: Graph, given: dict[str, Value], p_fail: ArrayLike, p_node_fail: ArrayLike, p_group_fail: ArrayLike
) -> Graph:
    """The graph with the caller's arguments on it, so that every graph made from it has them too."""
    edges, nodes, groups = probabilities_of(graph, p_fail, p_node_fail, p_group_fail)
    fields = {"p_fail": edges, "p_node_fail": nodes if nodes.any() else None, **given}
    if len(groups):
        fields["p_group_fail"] = groups
    return graph.replace(**fields)


def _checked_objective(objective: str | None, graph: Graph, given: dict[str, Value], is_flow: bool) -> str:
    if not objective:
        has_rows = graph.sources and graph.terminals is None and not is_flow
        objective = "unserved" if has_rows else "unreliability"
    if objective not in OBJECTIVES:
        raise ValueError(f"objective is {objective!r}; choose one of {', '.join(OBJECTIVES)}")
    for name in given:
        takers = _TAKEN_BY[name]
        # Under `Flow` the demand also says what must be met.
        if objective not in takers and not (is_flow and name == "demand" and objective == "unreliability"):
            raise ValueError(
                f"the objective {objective!r} takes no {name}; leave them out, or choose {takers[0]!r}"
            )
    return objective
