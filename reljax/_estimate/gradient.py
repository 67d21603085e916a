"""`Gradient`, the result of `gradient`."""

from dataclasses import dataclass

import jax

from reljax._estimate.estimate import Estimate
from reljax._types import AnyArray


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Gradient:
    """Derivatives of one field of an `Estimate`, each in the shape of the argument that it is taken in.

    Attributes
    ----------
    edges, nodes, groups
        In `p_fail` or `logit_fail`, in `p_node_fail` or None, and in `p_group_fail` or None.
    edges_error, nodes_error, groups_error
        Standard errors if sampled, bounds if certified, 0 if exact. A standard error allows for events that
        never came up, so a slope of 0 that was merely not seen has a large one.
    estimate : Estimate
    """

    edges: AnyArray
    edges_error: AnyArray
    nodes: AnyArray | None
    nodes_error: AnyArray | None
    estimate: Estimate
    groups: AnyArray | None = None
    groups_error: AnyArray | None = None
