"""Which samples to draw.

Samples are drawn in *chunks*. A chunk has a static size, so one compiled loop serves any number of samples in
constant memory. Its random numbers depend on the seed and its own number alone, so any thread or device may
draw any chunk.
"""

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

# For one key. Chunks are numbered in 32 bits, and `Sampler.slope_batches` may cut each into 16.
MAX_CHUNKS = 1 << 27


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Span:
    """Chunks `first` to `stop - 1`, of `size` samples each, except that the last has `tail` samples.

    With a `mesh`, `spread` shares the chunks among its devices.
    """

    first: AnyArray
    stop: AnyArray
    tail: AnyArray
    size: int = field(metadata={"static": True})
    mesh: Mesh | None = field(default=None, metadata={"static": True})

    @classmethod
    def of(cls, num_samples: int, size: int, first: int = 0, mesh: Mesh | None = None) -> "Span":
        """The span of exactly `num_samples` samples, from chunk `first` on."""
        chunks = -(-num_samples // size)
        if first + chunks > MAX_CHUNKS:
            raise ValueError(
                f"one key gives at most {MAX_CHUNKS * size:,} samples here; lower num_samples, or vmap "
                "over several keys"
            )
        tail = num_samples - (chunks - 1) * size
        return cls(np.int32(first), np.int32(first + chunks), np.int32(tail), size, mesh)

    @property
    def num_chunks(self) -> AnyArray:
        return self.stop - self.first

    def samples_in(self, chunk: Array) -> Array:
        return jnp.where(chunk == self.stop - 1, self.tail, np.int32(self.size))

    def total(self, dtype: DType) -> Array:
        """The number of samples, as a float, since it may not fit 32 bits."""
        return jnp.maximum((self.num_chunks - 1).astype(dtype) * self.size + self.tail, 0)

    def head(self, chunks: Array) -> "Span":
        """The first so many chunks, or all if there are fewer."""
        stop = jnp.minimum(self.stop, self.first + chunks)
        return Span(self.first, stop, self._tail_before(stop), self.size, self.mesh)

    def resized(self, size: int) -> "Span":
        """The same chunks, each full and of another size. That changes the number of samples."""
        return Span(self.first, self.stop, np.int32(size), size, self.mesh)

    def spread(self, function: Callable[..., tuple[Tally, ...]], *arguments: PyTree) -> tuple[Tally, ...]:
        """`function(*arguments, span)`, with the chunks shared among the devices of the mesh.

        The function returns a tuple of sums over its span. Each has a `merge`, by which the devices' sums
        are added.
        """
        if self.mesh is None:
            return function(*arguments, self)
        num_devices = self.mesh.size

        def on_one_device(device: Array, span: Span, *arguments: PyTree) -> PyTree:
            share = span._share(device, num_devices)
            return function(*arguments, share), share.stop > share.first

        def add_device(total: PyTree, result: PyTree) -> PyTree:
            sums, has_chunks = result
            merged = tuple(so_far.merge(more, jnp) for so_far, more in zip(total, sums, strict=True))
            return jax.tree.map(partial(jnp.where, has_chunks), merged, total), None

        sums, has_chunks = on_each_device(self.mesh, on_one_device, self, *arguments)
        # The first device has chunks whenever any has, so its sums can start the total.
        of_first_device = jax.tree.map(lambda x: x[0], sums)
        of_other_devices = jax.tree.map(lambda x: x[1:], (sums, has_chunks))
        total, _ = lax.scan(add_device, of_first_device, of_other_devices)
        return total

    def _share(self, device: Array, num_devices: int) -> "Span":
        """One device's chunks. Where they do not divide evenly, the first devices take one more each."""
        each, left_over = jnp.divmod(self.num_chunks, num_devices)

        def first_chunk_of(device: Array) -> Array:
            return self.first + device * each + jnp.minimum(device, left_over)

        first, stop = map(first_chunk_of, (device, device + 1))
        return Span(first, stop, self._tail_before(stop), self.size)

    def _tail_before(self, stop: Array) -> Array:
        """The samples in the last chunk of a piece of this span that ends at `stop`."""
        return jnp.where(stop == self.stop, self.tail, self.size)
