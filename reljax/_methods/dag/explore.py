"""The samples of `dag_paths` in the scalar form, one after another.

A sample first draws its path, and then runs the search of `depth_first.py`. Each step of either takes one
exponential draw. An arc of weight w is intact if an exponential falls below w, and what is left of one that
does not is as good as new. So one draw skips a whole run of failed arcs.

Draws are made a buffer at a time, which is far quicker than singly. One turn of the outer loop works until
its sample is over or the buffer is used up, and the next turn goes on from there.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._kernels.draws import refill
from reljax._kernels.loops import Later, as_one_kernel, loop, loop_from, put, take, while_loop
from reljax._methods.dag.depth_first import (
    PATH_COLUMNS,
    RECORD_COLUMNS,
    Cursor,
    follow,
    log_sample,
    next_stop,
)
from reljax._methods.dag.paths import Dag
from reljax._types import AnyArray

_BUFFER = 1024  # draws

# How a step's run of failed arcs ended: at the end of the node's arcs, at one that was drawn intact, or at
# the drawn path's own.
_AT_END, _AT_DRAWN, _AT_HELD = range(3)


class _Path(NamedTuple):
    """A sample's path, as far as it has been drawn."""

    arcs: Array  # the table `path` of `depth_first.py`
    tip: Array  # the node that it has reached


class _Search(NamedTuple):
    """A sample's search, as far as it has gone."""

    records: Later
    log_counts: Later
    # (steps, 3), kept for the scores: each step's first arc, the arc at which it ended, and how it ended.
    trail: Later
    cursor: Cursor
    num_steps: Array


class _Chunk(NamedTuple):
    """The state of the outer loop."""

    draws: Array  # (_BUFFER,)
    num_used: Array  # of those
    num_refills: Array
    sample: Array  # the one that is under way
    path: _Path
    search: _Search
    log_z: Array  # (samples,)
    scores: Array
    baseline: Array  # the mean Z of the samples so far


@as_one_kernel
def explore(
    dag: Dag,
    choice_hazards: Array,
    weights: Array,
    seed: Array,
    chunk: Array,
    count: Array,
    *,
    size: int,
    zero_one: bool,
    scored: bool,
) -> tuple[Array, Array]:
    """Draw `count` samples, given the (edge capacity,) hazards of `backward` and weights of the arcs.

    Returns
    -------
    log_z : (size,)
        The log of each sample's Z.
    scores : (2 * edge capacity,), if `scored`
        For each arc, the sum of Z over the samples that saw it intact, and then likewise for those that saw
        it fail. Where the arc was drawn, a baseline is taken from Z.
    """
    dtype = weights.dtype
    target = dag.target
    first_cursor = Cursor.first(dag, dtype)
    no_steps = jnp.int32(0)

    def work(state: _Chunk) -> _Chunk:
        is_used_up = state.num_used == _BUFFER
        stamp = state.sample + 1
        num_fresh = jnp.where(is_used_up, np.int32(_BUFFER), 0)
        draws = refill(state.draws, num_fresh, seed, (state.num_refills, chunk, 0))
        num_used = jnp.where(is_used_up, 0, state.num_used)

        # If the path is left unfinished, no draw is left, and so the search does not start.
        path, num_used = _draw_path(dag, choice_hazards, target, stamp, state.path, draws, num_used)
        search, num_used = _search(dag, weights, path, stamp, state.search, draws, num_used, zero_one, scored)
        log_z = log_sample(search.cursor, zero_one)
        is_over = search.cursor.is_over

        scores = state.scores
        baseline = state.baseline
        if scored:
            trail = search.trail.done()
            search = search._replace(trail=search.trail._replace(array=trail))
            steps_to_score = search.num_steps * is_over
            scores = _with_scores(scores, trail, steps_to_score, jnp.exp(log_z), baseline)
            baseline += jnp.where(is_over, (jnp.exp(log_z) - baseline) / stamp.astype(dtype), 0)

        # A sample that is over makes way for the next. One that is not writes its entry again later.
        cursor = jax.tree.map(partial(jnp.where, is_over), first_cursor, search.cursor)
        num_steps = jnp.where(is_over, no_steps, search.num_steps)
        search = search._replace(cursor=cursor, num_steps=num_steps)
        num_refills = state.num_refills + is_used_up
        sample = state.sample + is_over
        all_log_z = put(state.log_z, state.sample, log_z)
        path = path._replace(tip=jnp.where(is_over, 0, path.tip))
        return _Chunk(draws, num_used, num_refills, sample, path, search, all_log_z, scores, baseline)

    start = _empty_chunk(dag, first_cursor, size, scored)
    end = while_loop(lambda state: state.sample < count, work, start)
    return end.log_z, end.scores


def _empty_chunk(dag: Dag, cursor: Cursor, size: int, scored: bool) -> _Chunk:
    """The state before the first sample. Its buffer counts as used up."""
    dtype = cursor.log_count.dtype
    num_rows = len(dag.starts)
    num_arcs = len(dag.heads)
    zero = jnp.int32(0)
    records = jnp.zeros((num_rows, RECORD_COLUMNS), jnp.int32)
    log_counts = jnp.zeros(num_rows, dtype)
    # A search takes at most one step for each arc, and one back from each node.
    trail = jnp.zeros((num_arcs + num_rows if scored else 1, 3), jnp.int32)
    search = _Search(Later.start(records), Later.start(log_counts), Later.start(trail), cursor, zero)
    return _Chunk(
        draws=jnp.zeros(_BUFFER, dtype),
        num_used=jnp.int32(_BUFFER),
        num_refills=zero,
        log_z=jnp.full(size, -jnp.inf, dtype),
        scores=jnp.zeros(2 * num_arcs if scored else 1, dtype),
        baseline=jnp.zeros((), dtype),
        sample=zero,
        path=_Path(jnp.zeros((num_rows, PATH_COLUMNS), jnp.int32), tip=zero),
        search=search,
    )


def _skip(hazards: Array, first: Array, stop: Array, draw: Array) -> Array:
    """The arc at which the hazards from `first` on add up to more than `draw`, and at most `stop`."""

    def is_passed(state: tuple[Array, Array]) -> Array:
        arc, draw_left = state
        return (arc < stop) & (draw_left >= 0)

    def next_arc(state: tuple[Array, Array]) -> tuple[Array, Array]:
        arc, draw_left = state
        return arc + 1, draw_left - take(hazards, arc + 1)

    arc, _ = while_loop(is_passed, next_arc, (first, draw - take(hazards, first)))
    return arc


def _draw_path(
    dag: Dag,
    choice_hazards: Array,
    target: AnyArray,
    stamp: Array,
    path: _Path,
    draws: Array,
    num_used: Array,
) -> tuple[_Path, Array]:
    """Extend the path until it reaches t or the draws run out. Also returns how many are used then."""

    def goes_on(state: tuple[_Path, Array]) -> Array:
        path, num_used = state
        return (path.tip != target) & (num_used < _BUFFER)

    def extend(state: tuple[_Path, Array]) -> tuple[_Path, Array]:
        path, num_used = state
        first_arc = take(dag.starts, path.tip)
        last_arc = take(dag.starts, path.tip + 1) - 1
        arc = _skip(choice_hazards, first_arc, last_arc, take(draws, num_used))
        arcs = put(path.arcs, path.tip, jnp.stack([stamp, arc]))
        return _Path(arcs, take(dag.heads, arc)), num_used + 1

    return while_loop(goes_on, extend, (path, num_used))


def _search(
    dag: Dag,
    weights: Array,
    path: _Path,
    stamp: Array,
    search: _Search,
    draws: Array,
    num_used: Array,
    zero_one: bool,
    scored: bool,
) -> tuple[_Search, Array]:
    """Go on with the search until it is over or the draws run out. Also returns how many are used then."""

    def goes_on(state: tuple[_Search, Array]) -> Array:
        search, num_used = state
        return ~search.cursor.is_over & (num_used < _BUFFER)

    def step(state: tuple[_Search, Array]) -> tuple[_Search, Array]:
        (records, log_counts, trail, cursor, num_steps), num_used = state
        stop = next_stop(dag, path.arcs, stamp, cursor)
        arc = _skip(weights, cursor.arc, stop, take(draws, num_used))
        tables = records.done(), log_counts.done()
        moved, records, log_counts = follow(dag, *tables, stamp, cursor, arc, stop, zero_one)
        if scored:
            is_at_end = arc == take(dag.starts, cursor.node + 1)
            ending = jnp.where(is_at_end, _AT_END, jnp.where(arc == stop, _AT_HELD, _AT_DRAWN))
            trail = Later(trail.done(), num_steps, jnp.stack([cursor.arc, arc, ending.astype(jnp.int32)]))
        return _Search(records, log_counts, trail, moved, num_steps + 1), num_used + 1

    return while_loop(goes_on, step, (search, num_used))


def _with_scores(scores: Array, trail: Array, num_steps: Array, z: Array, baseline: Array) -> Array:
    """The scores, with one sample's added for each arc that the first `num_steps` of its trail saw.

    The score of a drawn arc has mean 0. So the mean of the earlier samples may be taken from Z there, which
    adds no bias and removes most of the variance. The arcs of the path are held and not drawn, and get all Z.
    """
    num_arcs = len(scores) // 2

    def add_step(step: Array, scores: Array) -> Array:
        first, last, ending = take(trail, step)

        def add_arc(arc: Array, scores: Array) -> Array:
            has_failed = arc < last
            entry = jnp.where(has_failed, num_arcs + arc, arc)
            is_held = (arc == last) & (ending == _AT_HELD)
            gain = jnp.where(is_held, z, z - baseline)
            return put(scores, entry, take(scores, entry) + gain)

        return loop_from(first, last + (ending != _AT_END), add_arc, scores)

    return loop(num_steps, add_step, scores)
