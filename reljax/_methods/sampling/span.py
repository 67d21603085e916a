"""A range of chunks of samples, and sums of slopes over one."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh

from reljax._estimate.moments import finite
from reljax._kernels.devices import on_each_device
from reljax._kernels.loops import loop, put, take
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

    def spread(self, function: Callable[..., PyTree], *arguments: PyTree) -> tuple[Tally, PyTree]:
        """`function(*arguments, span)`, giving a tally and slopes or None, with the chunks shared out."""
        if self.mesh is None:
            return function(*arguments, self)
        devices = self.mesh.size

        def share(device: Array, span: Span, *arguments: PyTree) -> PyTree:
            each, extra = jnp.divmod(span.stop - span.first, devices)
            first, stop = (span.first + d * each + jnp.minimum(d, extra) for d in (device, device + 1))
            own = Span(first, stop, jnp.where(stop == span.stop, span.tail, span.size), span.size)
            return function(*arguments, own), jnp.where(stop > first, own.total(float), 0)

        (tallies, slopes), sizes = on_each_device(self.mesh, share, self, *arguments)
        if slopes is not None:
            log_shares = jnp.log(sizes / sizes.sum()).astype(slopes.log_scale.dtype)
            slopes = slopes._replace(log_scale=slopes.log_scale + log_shares)

        def add(total: PyTree, part: PyTree) -> PyTree:
            (tally, slope), size = part
            merged = total[0].merge(tally, jnp), slope and total[1].plus(slope)
            return jax.tree.map(lambda new, old: jnp.where(size > 0, new, old), merged, total), None

        parts = (tallies, slopes), sizes
        return lax.scan(add, jax.tree.map(lambda x: x[0], parts[0]), jax.tree.map(lambda x: x[1:], parts))[0]

    def head(self, chunks: Array) -> "Span":
        stop = jnp.minimum(self.stop, self.first + chunks)
        return Span(self.first, stop, jnp.where(stop == self.stop, self.tail, self.size), self.size)

    def resized(self, size: int) -> "Span":
        """The same chunks, each full and of another size."""
        return Span(self.first, self.stop, np.int32(size), size)

    def samples_in(self, chunk: Array) -> Array:
        return jnp.where(chunk == self.stop - 1, self.tail, np.int32(self.size))

    def total(self, dtype: DType) -> Array:
        return jnp.maximum((self.stop - self.first - 1).astype(dtype) * self.size + self.tail, 0)


class Slopes(NamedTuple):
    """(parts,) derivatives of the unreliability in each part's `p`, divided by exp(`log_scale`)."""

    log_scale: Array
    values: Array

    def plus(self, other: "Slopes") -> "Slopes":
        log_scale = jnp.maximum(self.log_scale, other.log_scale)
        a, b = (jnp.exp(each.log_scale - finite(log_scale, jnp)) * each.values for each in (self, other))
        return Slopes(log_scale, a + b)


class Forced(NamedTuple):
    """The parts whose slopes come from forcing them up and then down: the first `number` of `rows`."""

    rows: Array
    number: Array

    def up_and_down(self, run: Callable[[Array, Array], Array], blank: Array) -> Array:
        """(2, parts, ...): `run(part, is_down)` with each part up, then down, and `blank` for the others."""
        size = len(self.rows)

        def one(i: Array, results: Array) -> Array:
            part, is_down = take(self.rows, i >> 1), i & 1
            return put(results, is_down * size + part, run(part, is_down))

        results = jnp.broadcast_to(blank, (2 * size, *blank.shape))
        return loop(2 * self.number, one, results).reshape(2, size, *blank.shape)
