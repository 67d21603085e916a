"""`upgrades`: which links to add within a budget."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
from jax.sharding import Mesh

from reljax._graph.candidates import NO_TWIN, Candidates, default_candidates, listed_candidates, with_links
from reljax._graph.graph import Graph
from reljax._graph.model import amounts
from reljax._graph.probabilities import check_shape
from reljax._questions.upgrades.objectives import OBJECTIVES, Evaluated, Objective
from reljax._questions.upgrades.result import Upgrades
from reljax._questions.upgrades.search import Choice, Score, UpgradeSearch
from reljax._runs.problem import probabilities_of
from reljax._runs.progress import Headway, reporter
from reljax._runs.settings import settings_of
from reljax._structure.deadline import OutOfTime, cut_off_after
from reljax._structure.derived import with_sources
from reljax._types import ArrayLike, Key, MethodLike, NodeLabels, Progress, Value

EFFORT = 2.5  # modelled seconds for evaluations beyond one a chosen link, and half as many for the model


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
        directed graph with no two-way link, it leads from the first node to the second.
    costs : float or (candidates,) array, optional
        By default each costs 1, and so the budget is a count.
    budget : float
    objective : {"unreliability", "unserved", "traffic"}, optional
        That of `solve`, of `outages` or of `pairwise`. By default "unserved" if there are sources and no
        terminals, and otherwise "unreliability".
    sources, demand
        As for `outages`. With sources, given or the graph's own, "unreliability" asks whether they feed
        every terminal.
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
    edges, nodes, groups = probabilities_of(graph, p_fail, p_node_fail, p_group_fail)
    given = {
        "terminals": terminals,
        "sources": sources,
        "demand": demand,
        "p_group_fail": groups if len(groups) else None,
    }
    graph = graph.replace(
        p_fail=edges,
        p_node_fail=nodes if nodes.any() else None,
        **{name: x for name, x in given.items() if x is not None},
    )
    objective = objective or ("unserved" if graph.sources and graph.terminals is None else "unreliability")
    if objective not in OBJECTIVES:
        raise ValueError(f"objective is {objective!r}; choose one of {', '.join(OBJECTIVES)}")
    for name, own in {
        "terminals": ["unreliability"],
        "sources": OBJECTIVES[:2],
        "demand": ["unserved"],
    }.items():
        if given[name] is not None and objective not in own:
            raise ValueError(
                f"the objective {objective!r} takes no {name}; leave them out, or choose {own[0]!r}"
            )
    links = default_candidates(graph) if candidates is None else listed_candidates(graph, candidates)
    prices, room = amounts(1 if costs is None else costs, "costs"), amounts(budget, "budget")
    check_shape(prices.shape, {len(links.ends)}, "costs", "candidate")
    if room.ndim:
        raise ValueError("budget must be one number")
    options = {
        "method": method,
        "key": key,
        "rtol": rtol,
        "confidence": confidence,
        "reduce": reduce,
        "mesh": mesh,
    }
    is_fed = objective == "unreliability" and graph.sources is not None
    work = Upgrading(
        graph, objective, links, np.broadcast_to(prices, len(links.ends)).copy(), is_fed, options, max_seconds
    )
    result = work.run(float(room), EFFORT, progress)
    work.settings.warn_unless(result.converged, "upgrades")
    return result


class Upgrading:
    """If `is_fed`, the question is whether the sources feed the terminals."""

    def __init__(
        self,
        graph: Graph,
        objective: str,
        candidates: Candidates,
        costs: np.ndarray,
        is_fed: bool,
        options: dict[str, Value],
        max_seconds: float | None,
    ) -> None:
        self.graph, self.candidates, self.costs = graph, candidates, costs
        self.is_fed, self.options = is_fed, options
        self.settings = settings_of(
            options["rtol"], options["confidence"], max_seconds, options["key"], options.get("mesh")
        )
        self.objective, self.found = Objective(graph, objective, is_fed), dict[frozenset[int], Evaluated]()

    def evaluate(self, choice: Choice) -> Evaluated:
        if frozenset(choice) not in self.found:
            graph, limit = with_links(self.graph, self.candidates, sorted(choice)), self.settings.max_seconds
            seconds = limit and max(self.settings.seconds_left / 2, 1e-3)
            options = self.options | {"max_seconds": seconds, "progress": False}
            self.found[frozenset(choice)] = self.objective.evaluate(
                with_sources(graph) if self.is_fed else graph, options
            )
        return self.found[frozenset(choice)]

    def run(self, budget: float, effort: float, progress: Progress) -> Upgrades:
        first, twins, is_whole, is_exhaustive = self.evaluate(()), self.candidates.twins, False, False
        with reporter(progress) as report:

            def score(choice: Choice) -> Score:
                if choice and self.settings.seconds_left <= 0:
                    raise OutOfTime
                found = self.evaluate(choice)
                report(
                    Headway.by_count(len(self.found), expected) if choice else Headway(0), lambda: search.best
                )
                if found.link_share is None:
                    return Score(found.value, found.reliability)
                shares = np.where(twins == NO_TWIN, 0, np.append(found.link_share, 0)[twins])
                gains = found.value * (1 - self.candidates.p_fail) * shares
                return Score(found.value, found.reliability, gains)

            evaluations = 0 if first.is_sampled else int(effort / self.objective.seconds)
            expected = max(evaluations, budget / self.costs.mean() if self.costs.any() else len(self.costs))
            search = UpgradeSearch(score, self.costs, budget, evaluations, effort / 2)
            chosen = search.best
            with suppress(OutOfTime), cut_off_after(self.settings.deadline):
                try:
                    if not (is_exhaustive := search.exhaust()):
                        search.search(self.objective.model(self.candidates))
                finally:
                    chosen = search.best
                chosen, is_whole = search.in_order(), True
        steps, ids = [self.evaluate(chosen[:i]) for i in range(len(chosen) + 1)], self.graph.nodes
        rows = zip(self.candidates.ends.tolist(), self.candidates.p_fail.tolist(), strict=True)
        return Upgrades(
            chosen=chosen,
            candidates=tuple((ids[u], ids[v], p) for (u, v), p in rows),
            costs=self.costs,
            values=np.array([step.value for step in steps], float),
            intervals=np.array([step.interval for step in steps], float),
            objective=self.objective.name,
            graph=with_links(self.graph, self.candidates, chosen),
            converged=is_whole and all(step.converged for step in steps),
            exhaustive=is_exhaustive,
        )
