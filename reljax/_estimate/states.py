"""`States`, the result of `sample_states`."""

from dataclasses import dataclass

import jax

from reljax._types import AnyArray


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class States:
    """Weighted states of a network, a row a state.

    `sum(exp(log_weight) * f(state))` estimates the mean of any function f, and its gradient that of the mean.

    Attributes
    ----------
    edge_up : (num_samples, num_edges) bool
    node_up : (num_samples, num_nodes) bool
        In the graph's order. A member of a shared risk group that is down is down, and so is what is masked.
    log_weight : (num_samples,)
        It is -inf in a row that does not count.
    """

    edge_up: AnyArray
    node_up: AnyArray
    log_weight: AnyArray
