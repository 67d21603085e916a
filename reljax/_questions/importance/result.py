"""The `Importance` pytree."""

from dataclasses import dataclass

import jax
import numpy as np

from reljax._estimate.estimate import Estimate
from reljax._types import AnyArray

MEASURES = ("birnbaum", "criticality", "risk_achievement", "risk_reduction")
ERRORS = tuple(f"{measure}_error" for measure in MEASURES)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Importance:
    """How much each link matters. Arrays are (num_edges,), in the graph's edge order.

    With U the unreliability, and U(down) and U(up) its values given the edge's state:

    Attributes
    ----------
    birnbaum
        U(down) - U(up), the derivative of U in the edge's `p_fail`.
    criticality
        birnbaum * p_fail / U, the share of the risk that a perfect edge would remove.
    risk_achievement
        U(down) / U.
    risk_reduction
        U / U(up). It is infinite where a perfect edge removes all risk.
    birnbaum_error, criticality_error, risk_achievement_error, risk_reduction_error
        Standard errors if sampled, bounds if certified, 0 if exact.
    nodes, groups : Importance or None
        The same measures for each of `graph.nodes`, if any can fail, and for each of `graph.groups`.
    estimate : Estimate
        The network's own. Its `converged` speaks for every measure, and its `kind` is "statistical" if any
        of them was sampled.

    A ratio of 0 to 0 counts as no change: criticality 0, and the risk ratios 1.
    """

    birnbaum: AnyArray
    criticality: AnyArray
    risk_achievement: AnyArray
    risk_reduction: AnyArray
    birnbaum_error: AnyArray
    criticality_error: AnyArray
    estimate: Estimate
    risk_achievement_error: AnyArray = None
    risk_reduction_error: AnyArray = None
    nodes: "Importance | None" = None
    groups: "Importance | None" = None

    def __repr__(self) -> str:
        if np.ndim(self.birnbaum) != 1 or not isinstance(self.birnbaum, np.ndarray):
            return "Importance(...)"
        top = np.argsort(-self.criticality, kind="stable")[:3]
        ranked = ", ".join(f"{edge}: {self.criticality[edge]:.3g}" for edge in top)
        return f"Importance({len(self.birnbaum)} parts, most critical {{{ranked}}}, {self.estimate!r})"
