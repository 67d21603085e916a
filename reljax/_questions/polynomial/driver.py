"""`polynomial`: every coefficient of the reliability polynomial."""

from collections.abc import Iterable
from dataclasses import replace
from statistics import NormalDist

import jax
import numpy as np
from jax.sharding import Mesh

from reljax._graph.expansion import expanded
from reljax._graph.graph import Graph, network_of
from reljax._graph.network import Network
from reljax._kernels.threefry import require_key
from reljax._methods.diagrams.exact import Exact
from reljax._methods.scope import Refusal
from reljax._questions.polynomial.batches import MOST_TRUSTED_ERROR, Batches, polynomial_of
from reljax._questions.polynomial.exact_counts import exact_counts
from reljax._questions.polynomial.known import Known
from reljax._questions.polynomial.options import CoefficientSampler, TopDown, coefficient_sampler, draws_in
from reljax._questions.polynomial.pilot import automatic_runs
from reljax._questions.polynomial.result import Polynomial, from_counts
from reljax._questions.polynomial.runs import CoefficientRun, Sampling
from reljax._runs.problem import require_links_alone
from reljax._runs.progress import Headway, reporter
from reljax._runs.rounds import until_precise
from reljax._runs.settings import RunSettings, settings_of
from reljax._structure.deadline import OutOfTime, cut_off_after
from reljax._structure.frontier.search import Limits
from reljax._structure.traversal import works
from reljax._types import Key, MethodLike, NodeLabels, Progress

CHEAP_WORK = 2e8  # transitions times edges: a second or two of exact counting
_SAMPLE = "pass a key and use method 'auto'"
_LEAST_SAMPLES = 512  # or runs' worth of particles; fewer cannot show how skewed the weights are


def polynomial(
    graph: Graph,
    *,
    terminals: NodeLabels = None,
    method: MethodLike = "auto",
    key: Key = None,
    rtol: float = 0.1,
    confidence: float = 0.95,
    max_seconds: float | None = None,
    reduce: bool = True,
    mesh: Mesh | None = None,
    progress: Progress = None,
) -> Polynomial:
    """The number of working edge sets of each size, which gives the reliability at every uniform `p_fail`.

    Parameters
    ----------
    method : {"auto", "exact", "top_down", "bottom_up", "hybrid", "smc"} or an options object
        "auto" counts exactly when that is cheap, or when there is no key. Otherwise it fixes the counts
        that are known in closed form, and gives each other one to the sampler that a pilot finds best.
    rtol : float
        The half-width of each count's interval, relative to that count.

    The other arguments are those of `solve`. Nodes are taken as perfect, with a warning if they are not.

    Returns
    -------
    Polynomial

    Raises
    ------
    ValueError
        If a sampler has no key, or the method does not take the graph or its terminals, or the graph has
        groups.

    Warns
    -----
    ConvergenceWarning
        If it stops short of `rtol`.

    References
    ----------
    Harris and Sullivan, APPROX/RANDOM 2015, sections 3 and 4.

    Examples
    --------
    >>> import reljax as rj
    >>> rj.polynomial(rj.from_edges([(0, 1), (1, 2), (2, 0)])).counts
    (0, 0, 3, 1)
    """
    network, _ = expanded(network_of(graph, terminals), nodes_fail=False)
    settings = settings_of(rtol, confidence, max_seconds, key, mesh)
    require_links_alone(graph, "polynomial")
    automatic = isinstance(method, str) and method == "auto"
    exact = method if isinstance(method, Exact) else Exact() if method == "exact" else None
    sampler = None if automatic or exact else coefficient_sampler(method, ("auto", "exact"))
    if sampler is not None:
        require_key(key, sampler.name)
    trivial = len(network.terminals) == 1 or not works(network, np.ones(network.num_edges, bool))
    if sampler is None or trivial:
        limits = Limits((exact or Exact()).max_states, deadline=settings.deadline)
        may_sample = automatic and key is not None and not network.directed
        if may_sample:
            limits = limits._replace(transitions=CHEAP_WORK // max(network.num_edges, 100))
        try:
            with cut_off_after(settings.deadline):
                counts = exact_counts(network, limits, reduce, int(graph.num_edges))
                return from_counts(counts, sampler.name if sampler else "exact")
        except Refusal as refusal:
            if not may_sample:
                advice = "use solve for one p_fail" if network.directed else _SAMPLE
                raise Refusal(f"{str(refusal).rsplit('; ', 1)[0]}; {advice}") from None
    if network.directed:
        raise Refusal("the polynomial samplers need an undirected graph; use method 'exact', or solve")
    with cut_off_after(settings.deadline):
        result = _sampled(network, sampler, settings, progress)
    settings.warn_unless(result.converged, result.method)
    return result


def _sampled(
    network: Network, sampler: CoefficientSampler | None, settings: RunSettings, progress: Progress
) -> Polynomial:
    z = -NormalDist().inv_cdf((1 - settings.confidence) / 2)
    target = min(settings.rtol / z, MOST_TRUSTED_ERROR / 1.5) / 1.01
    runs: list[CoefficientRun] = []
    pilots: list[CoefficientRun] = []

    def result(converged: bool) -> Polynomial:
        begun = [run for run in runs if run.batches is not None]
        if len(begun) < len(runs):
            begun = [run for run in pilots if run.batches is not None] + begun
        return _gathered(network, begun, sampler, settings.confidence, converged)

    def worst() -> CoefficientRun:
        return max(runs, key=CoefficientRun.worst_error)

    def improve() -> bool:
        report(Headway.by_width(z * worst().worst_error(), settings.rtol), lambda: result(False))
        return worst().improve(target)

    with reporter(progress) as report:
        try:
            for chosen in _choices(Sampling(network, settings), sampler):
                pilots, runs = runs, [run for run in chosen if run.wanted.any()] or chosen[:1]
            for run in runs:
                run.grow(_LEAST_SAMPLES / draws_in(run.method))
        except OutOfTime:
            return result(False)
        return result(until_precise(lambda: worst().worst_error() <= target, improve, settings))


def _choices(sampling: Sampling, sampler: CoefficientSampler | None) -> Iterable[list[CoefficientRun]]:
    if sampler is None and sampling.network.all_terminal:
        return automatic_runs(sampling)
    return [[CoefficientRun(sampling, sampler or TopDown(), sampling.t >= 0, 0)]]


def _gathered(
    network: Network,
    runs: list[CoefficientRun],
    sampler: CoefficientSampler | None,
    confidence: float,
    converged: bool,
) -> Polynomial:
    """Each coefficient from the last run that wanted it. With no run, only the set of all edges is known."""
    m = network.num_edges
    known = runs[0].sampling.known if runs else Known.only_the_whole(m)
    batches = runs[0].batches if runs else Batches.unsampled(m + 1)
    is_open = ~known.mask
    for run in runs:
        batches, is_open = run.batches.where(run.wanted, batches), is_open & ~run.wanted
    batches = Batches.unsampled(len(is_open)).where(is_open, batches)
    name = "+".join(dict.fromkeys(run.method.name for run in runs)) or (sampler.name if sampler else "none")
    count = np.int64(sum(run.num_samples for run in runs))
    whole = polynomial_of(batches, known, np.int32(m), name, count, confidence, np)
    trimmed = jax.tree.map(lambda x: x[..., : m + 1] if np.ndim(x) else x, whole)
    return replace(trimmed, converged=np.bool_(converged))
