"""`polynomial`: every coefficient of the reliability polynomial."""

from dataclasses import replace
from statistics import NormalDist

import jax
import numpy as np
from jax.sharding import Mesh

from reljax._graph.graph import Graph, network_of
from reljax._graph.network import Network
from reljax._kernels.threefry import require_key
from reljax._methods.diagrams.exact import Exact
from reljax._methods.scope import Refusal
from reljax._polynomial.batches import STEADY, polynomial_of
from reljax._polynomial.exact import exact_counts
from reljax._polynomial.result import Polynomial, from_counts
from reljax._polynomial.runs import CoefficientRun, Sampling, automatic_runs
from reljax._polynomial.samplers import CoefficientSampler, TopDown, coefficient_sampler, draws_in
from reljax._runs.progress import reporter
from reljax._runs.rounds import until_precise
from reljax._runs.settings import RunSettings, settings_of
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

    The other arguments are those of `solve`.

    Examples
    --------
    >>> import reljax as rj
    >>> polynomial(rj.from_edges([(0, 1), (1, 2), (2, 0)])).counts
    (0, 0, 3, 1)
    """
    network, settings = network_of(graph, terminals), settings_of(rtol, confidence, max_seconds, key, mesh)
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
            return from_counts(exact_counts(network, limits, reduce), sampler.name if sampler else "exact")
        except Refusal as refusal:
            if not may_sample:
                advice = "use solve for one p_fail" if network.directed else _SAMPLE
                raise Refusal(f"{str(refusal).rsplit('; ', 1)[0]}; {advice}") from None
    if network.directed:
        raise Refusal("the polynomial samplers need an undirected graph; use method 'exact', or solve")
    result = _sampled(network, sampler, settings, progress)
    settings.warn_unless(result.converged, result.method)
    return result


def _sampled(
    network: Network, sampler: CoefficientSampler | None, settings: RunSettings, progress: Progress
) -> Polynomial:
    sampling = Sampling(network, settings)
    if sampler is None and network.all_terminal:
        sampling.pin()
        runs = automatic_runs(sampling)
    else:
        runs = [CoefficientRun(sampling, sampler or TopDown(), sampling.t >= 0, 0)]
    runs = [run for run in runs if run.wanted.any()] or runs[:1]
    z = -NormalDist().inv_cdf((1 - settings.confidence) / 2)
    target = min(settings.rtol / z, STEADY / 1.5) / 1.01

    def result(converged: bool) -> Polynomial:
        batches = runs[0].batches
        for run in runs[1:]:
            batches = run.batches.where(run.wanted, batches, np)
        name, m = "+".join(run.method.name for run in runs), np.int32(network.num_edges)
        count = np.int64(sum(run.num_samples for run in runs))
        whole = polynomial_of(batches, sampling.known, m, name, count, settings.confidence, np)
        trimmed = jax.tree.map(lambda x: x[..., : network.num_edges + 1] if np.ndim(x) else x, whole)
        return replace(trimmed, converged=np.bool_(converged))

    def worst() -> CoefficientRun:
        return max(runs, key=CoefficientRun.worst_error)

    def improve() -> bool:
        report(z * worst().worst_error(), lambda: result(False))
        return worst().improve(target)

    with reporter(progress, settings.rtol) as report:
        for run in runs:
            run.grow(_LEAST_SAMPLES / draws_in(run.method))
        return result(until_precise(lambda: worst().worst_error() <= target, improve, settings))
