"""Put batches of states to a structure function's judge, and add up what it says.

What is added up is how a row *differs* from its outcome in the likeliest state. That is the rarer event, so
most states add nothing, and it has the same derivatives up to a sign. An outcome may also be a share, such as
that of the demand which is lost. Its sum is then the mean.

A state's chance has the factor p for each part that is down and q for each that is up. So p times its slope
is the chance itself times a *score*, which is 1 in the first case and -p / q in the second. That holds for a
listed state and for a drawn one alike, and needs no monotonicity.
"""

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
from reljax._methods.states.task import NO_PART, RowsTask
from reljax._runs.placement import on_default_device
from reljax._runs.settings import RunSettings

T = TypeVar("T")
Item = TypeVar("Item")

_CALL_SECONDS = 0.002  # modelled. The states of a longer call of the judge fall out of a CPU's cache
_LARGEST_CALL = 256
_WIDE_CALLS = 512  # times as large, on an accelerator
_BYTES_A_SECOND = 1e9  # that a judge is taken to hold, for each second of its modelled time
_BATCH_SECONDS = 0.02  # so that what is done once a batch hardly counts
_LARGEST_BATCH = 1 << 14
_MOST_CELLS = 1 << 22  # of a batch: states times parts, where they are spelled out, or times rows


class StateSums(NamedTuple):
    """Over states, each with a weight. The derivatives are None unless the task wants them."""

    differing: np.ndarray  # (rows,): of the states in which a row differs from its likeliest outcome
    agreeing: np.ndarray  # (rows,)
    squares: np.ndarray  # (rows,): of the terms of `differing`
    risks: np.ndarray | None = None  # (2, parts): the sum, and the sum of squares
    per_year: np.ndarray | None = None  # (2, rows): likewise

    def plus(self, other: "StateSums") -> "StateSums":
        return jax.tree.map(np.add, self, other)


@partial(isolated_jit, static_argnums=2)
def _verdicts(judge: Judge, states: tuple[Array, ...], mesh: Mesh | None) -> Array:
    def of_states(states: tuple[Array, ...], judge: Judge) -> Array:
        return jax.vmap(judge)(*states)

    return over_rows(mesh, of_states, states, judge)


class Judging:
    """The judge of one task. Every call of it has the same shape, so it is compiled once.

    States are (states, the most flips) arrays of the parts that they flip, filled up with `NO_PART`.

    Attributes
    ----------
    size : of a batch, which is one job.
    usually_fails : (rows,): the outcome of each in the likeliest state.
    is_certain : (rows,): those that are known to have no other outcome.
    """

    def __init__(self, task: RowsTask, settings: RunSettings) -> None:
        self.task = task
        structure = task.structure
        # A user's function must see the floats that it was written for. The other judges use none.
        in_float64 = jax.dtypes.canonicalize_dtype(float) == np.float64
        self._place = replace(
            on_default_device(settings.mesh), dtype=np.float64 if in_float64 else np.float32
        )
        seconds = structure.seconds_a_state
        self._call_size = min(bucket(int(_CALL_SECONDS / seconds), 1), _LARGEST_CALL)
        if self._place.is_wide:
            self._call_size = batch_size(_WIDE_CALLS * self._call_size, _BYTES_A_SECOND * seconds)
        cells = task.num_rows if structure.on_host else task.num_rows + structure.num_parts
        self.size = bucket(
            int(min(_BATCH_SECONDS / seconds, _LARGEST_BATCH, _MOST_CELLS / cells)), self._call_size
        )
        self._judge = None if structure.on_host else self._place.put(structure.judge)

        # The best state has up all that is ever up, and the worst has down all that is ever down.
        to_best = np.flatnonzero(task.varies & task.usually_down)
        to_worst = np.flatnonzero(task.varies & ~task.usually_down)
        usual, best = self.run(self.outcomes, [to_best[None, :0], to_best[None]])
        self.usually_fails = usual[0] == 1
        self.is_certain = np.zeros(task.num_rows, bool)
        if structure.is_monotone:
            (worst,) = self.run(self.outcomes, [to_worst[None]])
            self.is_certain = (best[0] == 1) | (worst[0] == 0)

    def run(self, job: Callable[[Item], T], items: Iterable[Item]) -> list[T]:
        """`job` on each item, on all cores. Only a job may call `outcomes` or `sums`."""
        return self._place.run(job, items)

    def outcomes(self, flipped: np.ndarray) -> np.ndarray:
        """(states, rows): whether each row fails, or by what share."""
        structure = self.task.structure
        if structure.on_host:
            return structure.on_host(flipped)
        count = len(flipped)
        # NO_PART flips one more column, and the last call is filled up with the likeliest state.
        is_up = np.tile(np.append(~self.task.usually_down, True), (count + -count % self._call_size, 1))
        is_up[np.arange(count)[:, None], flipped] ^= True
        parts = self.task.parts
        kinds = [is_up[:, parts.rows(kind)] for kind in range(len(parts.sizes))]
        kinds = [np.pad(each, ((0, 0), (0, snug_bucket(each.shape[1]) - each.shape[1]))) for each in kinds]
        calls = zip(*(np.split(each, len(is_up) // self._call_size) for each in kinds), strict=True)
        # Each call's verdicts are read at once, while they are still in the cache.
        verdicts = (np.asarray(_verdicts(self._judge, states, self._place.mesh)) for states in calls)
        return np.concatenate(list(map(structure.outcomes, verdicts)))[:count]

    def sums(self, flipped: np.ndarray, weights: np.ndarray) -> StateSums:
        """For states with (states,) weights."""
        outcomes = self.outcomes(flipped)
        matters = (outcomes != self.usually_fails).any(axis=1)
        elsewhere = weights.sum(where=~matters)
        changes = outcomes[matters] - self.usually_fails.astype(float)
        weights = weights[matters]
        differs = abs(changes)
        squares = differs**2
        sums = StateSums(weights @ differs, weights @ (1 - differs) + elsewhere, weights**2 @ squares)
        task = self.task
        if task.weights is None:
            return sums

        # Each part has one score as it usually is, and another when it is flipped.
        flipped = flipped[matters]
        if_down = np.append(task.varies, False)
        if_up = np.append(-np.exp(task.log_odds), 0)
        usual, other = np.where(np.append(task.usually_down, False), [if_down, if_up], [if_up, if_down])

        def by_part(terms: np.ndarray, power: int) -> np.ndarray:
            terms = terms**power
            where_flipped = np.bincount(
                flipped.ravel() - NO_PART, np.repeat(terms, flipped.shape[1]), len(usual)
            )
            elsewhere = terms.sum() - where_flipped[1:]
            return where_flipped[1:] * other[:-1] ** power + elsewhere * usual[:-1] ** power

        by_state = weights * (changes @ task.weights)
        rates = np.append(task.repair_rates, 0)
        by_rate = weights * (rates @ usual + (rates * (other - usual))[flipped].sum(axis=1))
        return sums._replace(
            risks=np.array([by_part(by_state, 1), by_part(by_state, 2)]),
            per_year=np.array([by_rate @ changes, by_rate**2 @ squares]),
        )
