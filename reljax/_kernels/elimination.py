"""The determinant of a Laplacian, by elimination with no subtraction (Grassmann, Taksar and Heyman, 1985).

Taking a node out joins each two of its neighbours by the product of their weights over its total weight, and
the determinant is the product of those totals. A Cholesky factorisation finds each total by subtracting from
the diagonal, which loses a light link beside heavy ones. Here it is the sum of the node's remaining weights.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from reljax._kernels.isolation import isolated
from reljax._kernels.loops import take, take_rows
from reljax._types import PyTree

_PANEL = 32  # nodes that are taken out one by one, before a matrix product brings all other rows up to date


@jax.custom_jvp
def log_determinant(weights: Array) -> Array:
    """Of the Laplacian of an (n, n) symmetric matrix of weights, with one node of each component left out."""
    return _eliminated(weights)


@log_determinant.defjvp
@isolated
def _by_reverse_mode(primals: PyTree, tangents: PyTree) -> tuple[Array, Array]:
    """Even forward mode goes through the gradient.

    Tangents that were carried forward beside weights of another size would leave the range of a float32.
    """
    (weights,) = primals
    (change,) = tangents
    value, slopes = jax.value_and_grad(_eliminated)(weights)
    return value, jnp.sum(slopes * change)


def _eliminated(weights: Array) -> Array:
    panel_size = min(_PANEL, len(weights))
    weights = jnp.pad(weights, (0, -len(weights) % panel_size))
    nodes = jnp.arange(len(weights))

    def take_out_panel(weights: Array, first: Array) -> tuple[Array, Array]:
        def take_out_node(panel: Array, i: Array) -> tuple[Array, PyTree]:
            # Only the weights to later nodes are left. A component's last node has none, and counts as 1.
            row = jnp.where(nodes > first + i, take(panel, i), 0)
            # The total is split into a constant `unit` and a `total` near 1, or else the derivative of its
            # square root would overflow.
            unit = lax.stop_gradient(jnp.where(row.sum() > 0, row.sum(), 1))
            total = jnp.where(row.sum() > 0, jnp.sum(row * (1 / unit)), 1)
            # The new links among the node's neighbours are the outer product of this with itself.
            factor = row * (lax.rsqrt(unit) * lax.rsqrt(total))
            panel = panel + take_rows(factor, first, panel_size)[:, None] * factor
            return panel, (factor, jnp.log(unit) + jnp.log(total))

        panel = take_rows(weights, first, panel_size)
        _, (factors, log_totals) = lax.scan(take_out_node, panel, jnp.arange(panel_size))
        return weights + jnp.matmul(factors.T, factors, precision=lax.Precision.HIGHEST), log_totals

    _, log_totals = lax.scan(take_out_panel, weights, nodes[::panel_size])
    return log_totals.sum()
