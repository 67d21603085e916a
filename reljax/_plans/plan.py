"""The `Plan`, which `prepare` makes and `evaluate` takes.

A plan holds what a method worked out about a graph beforehand, and what `evaluate` needs to take
probabilities in the user's terms: how many links, nodes and groups there are, and which edge stands for which
link. (A *link* is the user's. An *edge* belongs to the plain network that a method sees, where a two-way link
may have become two arcs; see `_graph/expansion.py`.) Its arrays are padded to a *capacity*, so that the plans
of similar graphs share compiled code.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reljax._graph.host_data import HostData
from reljax._graph.parts import ByKind, Tails
from reljax._methods.method import Planner
from reljax._types import AnyArray, PyTree


class Carried(NamedTuple):
    """The probabilities that the graph carried for one kind of part, as (capacity,) arrays."""

    tails: Tails
    # Passing a plan to `jit` may cast it to float32. This tells a true 0 from a probability that became 0.
    can_fail: AnyArray

    @classmethod
    def of(cls, p: AnyArray) -> "Carried":
        return cls(Tails(p, 1 - p), p > 0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A graph prepared for one method: an opaque pytree for `evaluate`.

    Its arrays are padded to a few sizes, so plans of similar graphs share compiled code.
    """

    # What the method's own `prepare` returned.
    _arrays: PyTree
    # For each kind of part, the graph's probabilities if it had any.
    _carried: tuple[Carried | None, ...]
    # For each kind of part, where each of the method's finds its probability in the user's vector. Places are
    # counted from 1, and 0 is for a part that never fails, so they stay right when a stack pads them with
    # zeros. None if each part is at its own place.
    _places: ByKind
    # For each kind of part, a (capacity,) mask of the graph's own links, nodes or groups.
    _masks: ByKind
    # (3,): the numbers of links, nodes and groups. A stack has (plans, 3), with the largest in every row.
    _lengths: AnyArray
    # (num_nodes, 0) if the result has a row for each node, else None. Only its shape is used.
    _rows: AnyArray | None
    _layout: PyTree  # a `StateLayout`, which only `sample_states` needs
    _is_valid: AnyArray  # False if a traced graph was one that could not be taken
    _method: Planner = field(metadata={"static": True})
    # `_lengths` again as Python integers, for checking shapes under `jit`, where that array is traced. All
    # `HostData` compare equal, so other lengths cause no recompile.
    _static_lengths: HostData[tuple[int, ...]] = field(metadata={"static": True})

    @property
    def method(self) -> str:
        """The method's name."""
        return self._method.name

    def _for_compiling(self) -> "Plan":
        """The plan without the things that would only cause recompiles.

        Compiled code is passed the carried probabilities as arguments, and its rows are cut to size later.
        """
        return replace(self, _carried=(None,) * len(self._carried), _rows=None, _layout=None)

    def __repr__(self) -> str:
        return f"Plan(method={self.method!r})"


def by_place(values: Array, places: Array | None, never_fails: float) -> Array:
    """A vector in the user's order, in that of the method. `places` is an entry of `Plan._places`."""
    if places is None:
        return values
    return jnp.pad(values, (1, 0), constant_values=never_fails)[places]


def summed_by_place(values: Array, places: Array | None, capacity: int) -> Array:
    """The transpose of `by_place`, along the last axis. The two arcs of a two-way link add up."""
    if places is None:
        return values
    sums = jnp.zeros((*values.shape[:-1], capacity + 1), values.dtype)
    return sums.at[..., places].add(values)[..., 1:]
