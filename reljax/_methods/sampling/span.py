"""A range of chunks of samples."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh

from reljax._kernels.devices import on_each_device
from reljax._types import AnyArray, DType, PyTree, Tally

MAX_CHUNKS = 1 << 27


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Span:
    """Chunks `first` to `stop - 1`, of `size` samples each, except that the last has `tail`."""

    first: AnyArray
    stop: AnyArray
    tail: AnyArray
    size: int = field(metadata={"static": True})
    mesh: Mesh | None = field(default=None, metadata={"static": True})

    @classmethod
    def of(cls, num_samples: int, size: int, first: int = 0, mesh: Mesh | None = None) -> "Span":
        chunks = -(-num_samples // size)
        if first + chunks > MAX_CHUNKS:
            raise ValueError(
                f"one key gives at most {MAX_CHUNKS * size:,} samples here; lower num_samples, or vmap "
                "over several keys"
            )
        tail = num_samples - (chunks - 1) * size
        return cls(np.int32(first), np.int32(first + chunks), np.int32(tail), size, mesh)

    def spread(self, function: Callable[..., tuple[Tally, ...]], *arguments: PyTree) -> tuple[Tally, ...]:
        """`function(*arguments, span)`, which gives sums over the span, with the chunks shared out."""
        if self.mesh is None:
            return function(*arguments, self)
        devices = self.mesh.size

        def share(device: Array, span: Span, *arguments: PyTree) -> PyTree:
            each, extra = jnp.divmod(span.stop - span.first, devices)
            first, stop = (span.first + d * each + jnp.minimum(d, extra) for d in (device, device + 1))
            own = Span(first, stop, jnp.where(stop == span.stop, span.tail, span.size), span.size)
            return function(*arguments, own), stop > first

        def add(total: PyTree, share: PyTree) -> PyTree:
            merged = tuple(a.merge(b, jnp) for a, b in zip(total, share[0], strict=True))
            return jax.tree.map(partial(jnp.where, share[1]), merged, total), None

        shares = on_each_device(self.mesh, share, self, *arguments)
        return lax.scan(add, jax.tree.map(lambda x: x[0], shares[0]), jax.tree.map(lambda x: x[1:], shares))[
            0
        ]

    def head(self, chunks: Array) -> "Span":
        stop = jnp.minimum(self.stop, self.first + chunks)
        return Span(
            self.first, stop, jnp.where(stop == self.stop, self.tail, self.size), self.size, self.mesh
        )

    def resized(self, size: int) -> "Span":
        """The same chunks, each full and of another size."""
        return Span(self.first, self.stop, np.int32(size), size, self.mesh)

    def samples_in(self, chunk: Array) -> Array:
        return jnp.where(chunk == self.stop - 1, self.tail, np.int32(self.size))

    def total(self, dtype: DType) -> Array:
        return jnp.maximum((self.stop - self.first - 1).astype(dtype) * self.size + self.tail, 0)
