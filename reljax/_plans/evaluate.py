"""`evaluate`: the reliability of a plan, or of a stack of plans, as a pure function."""

from jax.sharding import Mesh

from reljax._estimate.estimate import Estimate
from reljax._kernels.devices import checked_mesh
from reljax._plans.evaluate_one import evaluate_one
from reljax._plans.evaluate_stack import evaluate_stack
from reljax._plans.logits import unless_saturation_shows
from reljax._plans.plan import Plan
from reljax._plans.probability_checks import edge_probabilities
from reljax._types import ArrayLike, Key


def evaluate(
    plan: Plan,
    p_fail: ArrayLike = None,
    *,
    logit_fail: ArrayLike = None,
    p_node_fail: ArrayLike = None,
    p_group_fail: ArrayLike = None,
    key: Key = None,
    num_samples: int | None = None,
    mesh: Mesh | None = None,
) -> Estimate:
    """The reliability of a prepared graph, as a pure function for `jit`, `vmap`, `grad` and `jvp`.

    The result has the dtype of `p_fail`, and a sampled interval is a 95% one. A probability that is
    NaN or outside [0, 1] raises, or makes the result NaN if it is traced.

    Parameters
    ----------
    plan : Plan
    p_fail : float or (num_edges,) array
        None means the values that the graph carried.
    logit_fail : float or (num_edges,) array, optional
        log(p_fail / (1 - p_fail)), in place of `p_fail`. It keeps both tails, where a traced float32 `p_fail`
        cannot come within 6e-8 of 1. A mask such as 1e9 takes a link away, and -1e9 makes it perfect.
    p_node_fail : float or (num_nodes,) array, optional
        None means the values that the graph carried, if any.
    p_group_fail : float or (groups,) array, optional
        Likewise.
    key : JAX random key
        Required by the sampling methods.
    num_samples : int, optional
        Memory does not grow with it. Each sampling method has its default.
    mesh : jax.sharding.Mesh, optional
        Its devices share the samples of one plan, or the graphs of a stack. The answer is the same.

    A stack of plans may be passed as it is, and the result then has a leading axis. Probabilities are shared
    by its graphs, or have one row each; `key` is split among them, or holds one key each.

    Returns
    -------
    Estimate
        Of JAX arrays. A plan with `sources` gives a row for each node.

    Raises
    ------
    ValueError
        If a sampler has no key, or a probability is missing, has the wrong shape, or is concrete and out of
        range.

    Examples
    --------
    >>> import jax, reljax as rj
    >>> plan = rj.prepare(rj.from_edges([(0, 1), (0, 1)]), "monte_carlo")
    >>> estimate = rj.evaluate(plan, 0.5, key=jax.random.key(0), num_samples=2**20)
    >>> round(float(estimate.unreliability), 2)
    0.25
    """
    edges = edge_probabilities(plan, p_fail, logit_fail, p_node_fail, p_group_fail)
    is_stack = plan._lengths.ndim != 1
    if is_stack:
        by_kind = (edges, p_node_fail, p_group_fail)
        estimate = evaluate_stack(plan, by_kind, key, num_samples, checked_mesh(mesh))
    else:
        estimate = evaluate_one(plan, edges, p_node_fail, p_group_fail, key, num_samples, mesh)
    return estimate if logit_fail is None else unless_saturation_shows(estimate, estimate, logit_fail)
