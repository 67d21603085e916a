"""Eliminate a Laplacian with no subtraction (Grassmann, Taksar and Heyman, 1985).

Taking a node out joins each two of its neighbours by the product of their weights over its total, and the
determinant is the product of those totals. A Cholesky factorisation finds each total by subtracting from
the diagonal, which loses a light link beside heavy ones. Here it is the sum of the node's remaining weights.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from reljax._kernels.isolation import isolated
from reljax._kernels.loops import take, take_rows
from reljax._types import PyTree

_BLOCK = 32  # nodes taken out between two matrix products


@jax.custom_jvp
def log_determinant(weights: Array) -> Array:
    """Of the Laplacian of an (n, n) symmetric matrix of weights, with one node of each component left out."""
    return _eliminated(weights)


@log_determinant.defjvp
@isolated
def _by_reverse_mode(primals: PyTree, tangents: PyTree) -> tuple[Array, Array]:
    """Tangents carried forward beside weights of another size would leave the range of a float32."""
    value, slopes = jax.value_and_grad(_eliminated)(*primals)
    return value, jnp.sum(slopes * tangents[0])


def _eliminated(weights: Array) -> Array:
    block = min(_BLOCK, len(weights))
    weights = jnp.pad(weights, (0, -len(weights) % block))
    nodes = jnp.arange(len(weights))

    def take_out_block(weights: Array, first: Array) -> tuple[Array, Array]:
        def take_out(rows: Array, i: Array) -> tuple[Array, PyTree]:
            row = jnp.where(nodes > first + i, take(rows, i), 0)
            # In units of the total, or the derivative of its root would overflow.
            unit = lax.stop_gradient(jnp.where(row.sum() > 0, row.sum(), 1))
            total = jnp.where(row.sum() > 0, jnp.sum(row * (1 / unit)), 1)
            root = row * (lax.rsqrt(unit) * lax.rsqrt(total))
            return rows + take_rows(root, first, block)[:, None] * root, (
                root,
                jnp.log(unit) + jnp.log(total),
            )

        _, (roots, logs) = lax.scan(take_out, take_rows(weights, first, block), jnp.arange(block))
        return weights + jnp.matmul(roots.T, roots, precision=lax.Precision.HIGHEST), logs

    return lax.scan(take_out_block, weights, nodes[::block])[1].sum()
