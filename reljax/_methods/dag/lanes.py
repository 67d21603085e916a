"""The samples of `dag_paths` in the wide form, many side by side.

Samples take very different numbers of steps, so a batch in lockstep would mostly wait for its longest.
Instead a fixed number of *lanes* each take one step a turn, and a lane starts a new sample as soon as its own
is over. A step either extends the sample's path, or once that has reached t, advances its search
(`depth_first.py`). Every lane computes both, and keeps the one that applies.

A random draw is a function of its sample and its step alone. So the scores need no record of what a sample
saw: they come from a replay, in which each sample's value is known from the start.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._kernels.draws import exponentials
from reljax._kernels.forms import any_in_batch
from reljax._kernels.loops import Later, gathered, take, take_rows, while_loop
from reljax._methods.dag.depth_first import (
    PATH_COLUMNS,
    RECORD_COLUMNS,
    Cursor,
    follow,
    log_sample,
    next_stop,
)
from reljax._methods.dag.paths import Dag

_WINDOW = 8  # arcs that one step looks at. If it passes them all, the next step goes on from there


class _Progress(NamedTuple):
    """How far a sample has come."""

    step: Array
    tip: Array  # the node that its path has reached
    tip_arc: Array  # the first of that node's arcs which the path has not passed over
    cursor: Cursor


class _Lane(NamedTuple):
    """The three tables of `depth_first.py`, and the sample that is under way."""

    path: Later
    records: Later
    log_counts: Later
    sample: Array
    progress: _Progress


class _Seen(NamedTuple):
    """What one step of a search saw: a run of arcs that failed, and then perhaps one that is intact."""

    first: Array
    num_failed: Array
    ends_intact: Array
    is_held: Array  # whether that last arc is the drawn path's own
    log_z: Array  # of the sample, if it is over


class _Task(NamedTuple):
    """What all lanes share."""

    dag: Dag
    hazards: Array  # the arcs' choice hazards, then their weights, then a window of zeros
    seed: Array
    chunk: Array
    num_samples: Array  # a lane whose sample is past them has nothing left to do
    num_lanes: int
    zero_one: bool
    beginning: _Progress


def explore_in_lanes(
    dag: Dag,
    choice_hazards: Array,
    weights: Array,
    seed: Array,
    chunk: Array,
    count: Array,
    *,
    size: int,
    num_lanes: int,
    zero_one: bool,
    scored: bool,
) -> tuple[Array, Array]:
    """As `explore`, whose arguments and results these are."""
    dtype = weights.dtype
    hazards = jnp.concatenate([choice_hazards, weights, jnp.zeros(_WINDOW, dtype)])
    beginning = _Progress(
        step=jnp.int32(0), tip=jnp.int32(0), tip_arc=jnp.int32(0), cursor=Cursor.first(dag, dtype)
    )
    task = _Task(dag, hazards, seed, chunk, count, num_lanes, zero_one, beginning)
    log_z = _sample_values(task, size)
    scores = _scores(task, jnp.exp(log_z)) if scored else jnp.zeros(1, dtype)
    return log_z, scores


def _sample_values(task: _Task, size: int) -> Array:
    """(size,): the log of each sample's Z."""

    def record(log_z: Array, samples: Array, next_samples: Array, seen: _Seen) -> Array:
        is_over = next_samples > samples
        return log_z.at[jnp.where(is_over, samples, size)].set(seen.log_z, mode="drop")

    return _run_lanes(task, record, jnp.full(size, -jnp.inf, task.hazards.dtype))


def _scores(task: _Task, all_z: Array) -> Array:
    """(2 * edge capacity,): the scores, from a replay of the samples whose (size,) values are `all_z`."""
    num_arcs = len(task.dag.heads)
    nowhere = 2 * num_arcs  # past the end, where a write is dropped
    total = all_z.sum()

    def record(scores: Array, samples: Array, next_samples: Array, seen: _Seen) -> Array:
        # The score of a drawn arc has mean 0, so the mean of the other samples serves there as a baseline.
        z = gathered(all_z, samples)
        above_baseline = z - (total - z) / jnp.maximum(task.num_samples - 1, 1).astype(all_z.dtype)
        offsets = np.arange(_WINDOW, dtype=np.int32)
        has_failed = offsets < seen.num_failed[:, None]
        failed = jnp.where(has_failed, num_arcs + seen.first[:, None] + offsets, nowhere)
        intact = jnp.where(seen.ends_intact, seen.first + seen.num_failed, nowhere)
        scores = scores.at[failed].add(above_baseline[:, None], mode="drop")
        return scores.at[intact].add(jnp.where(seen.is_held, z, above_baseline), mode="drop")

    return _run_lanes(task, record, jnp.zeros(2 * num_arcs, all_z.dtype))


def _run_lanes(task: _Task, record: Callable[[Array, Array, Array, _Seen], Array], result: Array) -> Array:
    """Run all the samples, and after each turn let `record` update the `result`.

    It is also given, for each lane, the sample before the turn, the sample after it, and what the step saw.
    """
    num_rows = len(task.dag.starts)

    def empty_lane(sample: Array) -> _Lane:
        path = jnp.zeros((num_rows, PATH_COLUMNS), jnp.int32)
        records = jnp.zeros((num_rows, RECORD_COLUMNS), jnp.int32)
        log_counts = jnp.zeros(num_rows, result.dtype)
        return _Lane(Later.start(path), Later.start(records), Later.start(log_counts), sample, task.beginning)

    def any_at_work(state: tuple[_Lane, Array]) -> Array:
        lanes, _ = state
        return any_in_batch(jnp.any(lanes.sample < task.num_samples))

    def turn(state: tuple[_Lane, Array]) -> tuple[_Lane, Array]:
        lanes, result = state
        advanced, seen = jax.vmap(partial(_advance, task))(lanes)
        return advanced, record(result, lanes.sample, advanced.sample, seen)

    lanes = jax.vmap(empty_lane)(jnp.arange(task.num_lanes, dtype=jnp.int32))
    _, result = while_loop(any_at_work, turn, (lanes, result))
    return result


def _advance(task: _Task, lane: _Lane) -> tuple[_Lane, _Seen]:
    """One step of one lane."""
    dag = task.dag
    path = lane.path.done()
    records = lane.records.done()
    log_counts = lane.log_counts.done()
    sample = lane.sample
    step, tip, tip_arc, cursor = lane.progress
    stamp = sample + 1

    # Either kind of step passes over arcs until its draw runs out, or it comes to one that it must stop at.
    is_drawing_path = tip != dag.target
    first = jnp.where(is_drawing_path, tip_arc, cursor.arc)
    last_of_tip = take(dag.starts, tip + 1) - 1
    stop = jnp.where(is_drawing_path, last_of_tip, next_stop(dag, path, stamp, cursor))
    draw = exponentials(task.seed, (step, sample, task.chunk, 0), task.hazards.dtype)
    first_hazard = first + jnp.where(is_drawing_path, 0, len(dag.heads))
    num_passed = _num_passed(take_rows(task.hazards, first_hazard, _WINDOW), draw)
    arc = jnp.minimum(first + num_passed, stop)
    has_stopped = (num_passed < _WINDOW) | (arc == stop)
    extends_path = is_drawing_path & has_stopped
    moves_search = ~is_drawing_path & has_stopped & ~cursor.is_over

    # A search that does not move only takes note of the arcs that have failed, and so does a path.
    moved, new_record, new_count = follow(dag, records, log_counts, stamp, cursor, arc, stop, task.zero_one)
    unmoved = cursor._replace(arc=jnp.where(is_drawing_path, 0, arc))
    next_cursor = jax.tree.map(partial(jnp.where, moves_search), moved, unmoved)
    head = take(dag.heads, arc)
    progress = _Progress(
        step=step + 1,
        tip=jnp.where(extends_path, head, tip),
        tip_arc=jnp.where(extends_path, take(dag.starts, head), arc),
        cursor=next_cursor,
    )

    # A write that does not apply goes to the spare row.
    spare_row = len(dag.starts) - 1
    new_path = Later(path, jnp.where(extends_path, tip, spare_row), jnp.stack([stamp, arc]))
    new_record = new_record._replace(at=jnp.where(moves_search, new_record.at, spare_row))
    new_count = new_count._replace(at=jnp.where(moves_search, new_count.at, spare_row))

    is_searching = ~is_drawing_path & (sample < task.num_samples)
    takes_an_arc = moves_search & (arc < take(dag.starts, cursor.node + 1))
    seen = _Seen(
        first=first,
        num_failed=(arc - first) * is_searching,
        ends_intact=takes_an_arc & is_searching,
        is_held=arc == stop,
        log_z=log_sample(next_cursor, task.zero_one),
    )

    # The lanes take the samples in rotation.
    is_over = next_cursor.is_over
    progress = jax.tree.map(partial(jnp.where, is_over), task.beginning, progress)
    sample = jnp.where(is_over & (sample < task.num_samples), sample + task.num_lanes, sample)
    return _Lane(new_path, new_record, new_count, sample, progress), seen


def _num_passed(hazards: Array, draw: Array) -> Array:
    """How many of a window's arcs are passed before their hazards add up to more than `draw`."""
    num_passed = jnp.int32(0)
    for hazard in hazards:
        draw -= hazard
        num_passed += draw >= 0
    return num_passed
