"""`polynomial`: every coefficient of the reliability polynomial."""

from collections.abc import Sequence
from typing import cast

from jax.sharding import Mesh

from reljax._engine.scheduler import schedule
from reljax._graph.family import members_of
from reljax._graph.graph import Graph
from reljax._kernels.threefry import require_key
from reljax._questions.polynomial.choice import Counted, named_sampler, polynomial_by
from reljax._questions.polynomial.family import Polynomials
from reljax._questions.polynomial.result import Polynomial
from reljax._runs.problem import require_links_alone
from reljax._runs.settings import settings_of
from reljax._types import Key, MethodLike, NodeLabels, Progress


def polynomial(
    graph: Graph | Sequence[Graph],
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
    graph : Graph
        Or a stack or a list of them, which gives a stack of polynomials.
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
    settings = settings_of(rtol, confidence, max_seconds, key, mesh)
    sampler = named_sampler(method)
    if sampler is not None:
        require_key(key, sampler.name)
    family = members_of(graph)
    for member in family or [cast(Graph, graph)]:
        require_links_alone(member, "polynomial")

    if family is None:
        result = polynomial_by(method, Counted.of(cast(Graph, graph), terminals), settings, reduce, progress)
    else:
        result = schedule(Polynomials(family, terminals, method, settings, reduce), progress)
    settings.warn_unless(result.converged, result.method)
    return result
