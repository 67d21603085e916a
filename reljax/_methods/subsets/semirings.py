"""The two arithmetics in which the recurrence runs: plain floats, and logs where those would underflow.

The recurrence only adds and multiplies, so it is written once, for any semiring. Each works in NumPy for a
driver, which then compiles nothing, and in JAX for a plan.
"""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import numpy as np
from jax import lax

from reljax._graph.parts import Tails
from reljax._kernels.isolation import varying
from reljax._structure.deadline import check_time
from reljax._types import AnyArray, Namespace, PyTree

# Stands for the log of 0. Unlike -inf it can be subtracted from itself, and hundreds of it fit a float32.
LOG_OF_ZERO = -1e30


@dataclass(frozen=True)
class Floats:
    """Probabilities as they are."""

    xp: Namespace
    zero = 0.0
    one = 1.0

    def plus(self, a: AnyArray, b: AnyArray) -> AnyArray:
        return a + b

    def times(self, first: AnyArray, *others: AnyArray) -> AnyArray:
        for other in others:
            first = first * other
        return first

    def product(self, rows: AnyArray) -> AnyArray:
        """Over the first axis."""
        return rows.prod(axis=0)

    def added_at(self, table: AnyArray, targets: AnyArray, rows: AnyArray) -> AnyArray:
        """`table`, with each of the `rows` added to the one that the sorted (rows,) `targets` name."""
        if self.xp is np:
            return _combined_at(np.add, table, targets, rows)
        return table.at[targets].add(rows, indices_are_sorted=True, mode="promise_in_bounds")

    def in_parallel(self, first: Tails, second: Tails) -> Tails:
        """Two sets of links together. They are up if the first is, or else if the second is."""
        return Tails(self.times(first.p, second.p), self.plus(first.q, self.times(first.p, second.q)))

    def fold(self, step: Callable[[PyTree, PyTree], PyTree], state: PyTree, rows: PyTree) -> PyTree:
        """`state = step(state, row)` for each row of a tree of arrays."""
        if self.xp is np:
            leaves, structure = jax.tree.flatten(rows)
            for row in zip(*leaves, strict=True):
                check_time()
                state = step(state, jax.tree.unflatten(structure, row))
            return state
        # A gradient repeats each step, and so keeps nothing of it but the state.
        repeated = jax.checkpoint(step, prevent_cse=False)
        state, _ = lax.scan(lambda state, row: (varying(repeated(state, row)), None), varying(state), rows)
        return state


@dataclass(frozen=True)
class Logs(Floats):
    """The logs of probabilities."""

    zero = LOG_OF_ZERO
    one = 0.0

    def plus(self, a: AnyArray, b: AnyArray) -> AnyArray:
        return self.xp.logaddexp(a, b)

    def times(self, first: AnyArray, *others: AnyArray) -> AnyArray:
        return sum(others, first)

    def product(self, rows: AnyArray) -> AnyArray:
        return rows.sum(axis=0)

    def added_at(self, table: AnyArray, targets: AnyArray, rows: AnyArray) -> AnyArray:
        # Each sum is taken in units of its largest term.
        xp = self.xp
        if xp is np:
            largest = _combined_at(np.maximum, table, targets, rows)
        else:
            largest = lax.stop_gradient(table).at[targets].max(lax.stop_gradient(rows))
        shares = Floats(xp).added_at(xp.exp(table - largest), targets, xp.exp(rows - largest[targets]))
        return largest + xp.log(shares)


def _combined_at(combine: np.ufunc, table: np.ndarray, targets: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """What `combine.at` does to a copy of `table`. For sorted targets this is many times faster."""
    starts = np.flatnonzero(np.diff(targets, prepend=-1))
    distinct = targets[starts]
    result = table.copy()
    result[distinct] = combine(table[distinct], combine.reduceat(rows, starts))
    return result
