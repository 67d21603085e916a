"""The `Importance` pytree."""

from dataclasses import dataclass, replace

import jax
import numpy as np

from reljax._estimate.estimate import Estimate
from reljax._estimate.unknown import is_swamped, is_unknown, nan_where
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

    Under a function that is not monotone, a part's failure may help. Its `birnbaum` and `criticality` are
    then negative, and its ratios under 1.

    A ratio of 0 to 0 counts as no change: criticality 0, and the risk ratios 1. A part that the run never
    reached has those values too, with errors that span all that they could be.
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
        shares = known_measures(self).criticality
        top = [edge for edge in np.argsort(-shares, kind="stable")[:3] if not np.isnan(shares[edge])]
        ranked = "{" + ", ".join(f"{edge}: {shares[edge]:.3g}" for edge in top) + "}"
        if len(shares) and not top:
            ranked = "unknown"
        return f"Importance({len(self.birnbaum)} parts, most critical {ranked}, {self.estimate!r})"


def known_measures(importance: Importance) -> Importance:
    """With NaN for each measure that is unknown, of the links, the nodes and the groups."""
    estimate = importance.estimate
    if estimate.converged:
        return importance
    kinds = [each for each in (importance, importance.nodes, importance.groups) if each is not None]

    # A part is judged beside those of all kinds, as they are ranked together.
    values = {name: np.concatenate([getattr(each, name) for each in kinds]) for name in MEASURES}
    errors = {name: np.concatenate([getattr(each, f"{name}_error") for each in kinds]) for name in MEASURES}
    is_rough = {name: errors[name] >= values[name] for name in MEASURES}
    lacks_risk = is_unknown(estimate)
    lacks_share = lacks_risk | is_swamped(values["criticality"], errors["criticality"], estimate.kind)
    lacks_slope = is_swamped(values["birnbaum"], errors["birnbaum"], estimate.kind)
    lacks_slope |= lacks_share & is_rough["birnbaum"]
    is_hidden = {
        "birnbaum": lacks_slope,
        "criticality": lacks_share,
        "risk_achievement": lacks_risk | lacks_slope | is_rough["risk_achievement"],
        "risk_reduction": lacks_share | is_rough["risk_reduction"],
    }
    known = {name: nan_where(is_hidden[name] & (errors[name] > 0), values[name]) for name in MEASURES}

    def of_kind(result: Importance, first: int) -> Importance:
        own = slice(first, first + len(result.birnbaum))
        return replace(result, **{name: known[name][own] for name in MEASURES})

    nodes = importance.nodes
    groups = importance.groups
    first_node = len(importance.birnbaum)
    first_group = first_node + (0 if nodes is None else len(nodes.birnbaum))
    return replace(
        of_kind(importance, 0),
        nodes=None if nodes is None else of_kind(nodes, first_node),
        groups=None if groups is None else of_kind(groups, first_group),
    )
