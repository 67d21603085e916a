"""Put batches of states to a structure function's judge, and add up what it says.

What is added up is how a row *differs* from its outcome in the likeliest state. That is the rarer event, so
most states add nothing, and it has the same derivatives up to a sign.

A state's chance has the factor p for each part that is down and q for each that is up. So p times its slope
is the chance itself times a *score*, which is 1 in the first case and -p / q in the second. That holds for a
listed state and for a drawn one alike, and needs no monotonicity.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh

from reljax._criteria.structure import Judge
from reljax._graph.padding import bucket, snug_bucket
from reljax._kernels.devices import over_rows
from reljax._kernels.forms import batch_size
from reljax._kernels.isolation import isolated_jit
from reljax._methods.states.task import RowsTask
from reljax._runs.placement import on_default_device
from reljax._runs.settings import RunSettings

T = TypeVar("T")
Item = TypeVar("Item")

_BATCH_SECONDS = 0.004  # modelled. A longer batch falls out of a CPU's cache
_LARGEST_BATCH = 2048
_WIDE_BATCHES = 64  # times as large, on an accelerator
_BYTES_A_SECOND = 1e9  # that a judge is taken to hold, for each second of its modelled time


class StateSums(NamedTuple):
    """Over states, each with a weight. The derivatives are None unless the task wants them."""

    differing: np.ndarray  # (rows,): of the states in which a row differs from its likeliest outcome
    agreeing: np.ndarray  # (rows,)
    risks: np.ndarray | None = None  # (2, parts): the sum, and the sum of squares
    per_year: np.ndarray | None = None  # (2, rows): likewise


@partial(isolated_jit, static_argnums=2)
def _verdicts(judge: Judge, states: tuple[Array, ...], mesh: Mesh | None) -> Array:
    def of_states(states: tuple[Array, ...], judge: Judge) -> Array:
        return jax.vmap(judge)(*states)

    return over_rows(mesh, of_states, states, judge)


class Judging:
    """The compiled judge of one task. Every batch has the same shape, so it is compiled once.

    Attributes
    ----------
    size : of a batch.
    usually_down : (parts,): the likeliest state.
    usually_fails : (rows,): the outcome of each in that state.
    is_certain : (rows,): those that are known to have no other outcome.
    """

    def __init__(self, task: RowsTask, settings: RunSettings) -> None:
        self.task = task
        # A user's function must see the floats that it was written for. The other judges use none.
        in_float64 = jax.dtypes.canonicalize_dtype(float) == np.float64
        self._place = replace(
            on_default_device(settings.mesh), dtype=np.float64 if in_float64 else np.float32
        )
        self._judge = self._place.put(task.structure.judge)
        seconds = task.structure.seconds_a_state
        self.size = min(bucket(int(_BATCH_SECONDS / seconds), 1), _LARGEST_BATCH)
        if self._place.is_wide:
            self.size = batch_size(_WIDE_BATCHES * self.size, _BYTES_A_SECOND * seconds)

        parts = task.parts
        self.usually_down = parts.log_p > parts.log_q
        extremes = np.array([self.usually_down, parts.log_q == -np.inf, parts.log_p > -np.inf])
        batches = np.array_split(extremes, math.ceil(len(extremes) / self.size))
        self.usually_fails, at_best, at_worst = np.concatenate(self.run(self.fails, batches))
        self.is_certain = (at_best == at_worst) & task.structure.is_monotone

    def run(self, job: Callable[[Item], T], items: Iterable[Item]) -> list[T]:
        """`job` on each item, on all cores. Only a job may call `fails` or `sums`."""
        return self._place.run(job, items)

    def fails(self, is_down: np.ndarray) -> np.ndarray:
        """(states, rows): whether each row fails, for up to a batch of (states, parts) masks."""
        states = []
        parts = self.task.parts
        for kind, count in enumerate(parts.sizes):
            is_up = np.ones((self.size, snug_bucket(count)), bool)
            np.logical_not(is_down[:, parts.rows(kind)], out=is_up[: len(is_down), :count])
            states.append(is_up)
        works = np.asarray(_verdicts(self._judge, tuple(states), self._place.mesh))
        return ~works[: len(is_down), : self.task.num_rows]

    def sums(self, is_down: np.ndarray, weights: np.ndarray) -> StateSums:
        """For (states, parts) masks with (states,) weights."""
        differs = self.fails(is_down) != self.usually_fails
        matters = differs.any(axis=1)
        elsewhere = weights.sum(where=~matters)
        differs = differs[matters]
        weights = weights[matters]
        sums = StateSums(weights @ differs, weights @ ~differs + elsewhere)
        task = self.task
        if task.weights is None:
            return sums

        scores = np.where(is_down[matters] & task.varies, 1, -np.exp(task.log_odds))
        changes = np.where(self.usually_fails, -1.0, 1.0) * differs
        by_state = weights * (changes @ task.weights)
        by_rate = weights * (scores @ task.repair_rates)
        return sums._replace(
            risks=np.array([by_state @ scores, by_state**2 @ scores**2]),
            per_year=np.array([by_rate @ changes, by_rate**2 @ changes**2]),
        )
