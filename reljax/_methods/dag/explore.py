"""Lazy samples (section 5.3): draw a path, force it intact, and draw only the arcs that leave reached nodes.

A depth-first search counts the intact paths in logs. Its stack lives in the nodes' own records, which are
stamped with the sample's number, so nothing is cleared between samples and no list can overflow. One
exponential draw skips a whole run of failed arcs.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._kernels.draws import refill
from reljax._kernels.loops import Later, as_one_kernel, cond, loop, loop_from, put, take, while_loop
from reljax._methods.dag.paths import Dag
from reljax._types import DType, PyTree

_DRAWS = 1024


class _Search(NamedTuple):
    records: Later  # (nodes, 4): stamp, the caller, the arc taken from it, whether by the drawn path alone
    counts: Later  # (nodes,): log intact paths to t
    trail: Later  # (steps, 3): the first arc looked at, the arc found intact, what it was
    node: Array
    arc: Array
    log_count: Array
    on_path: Array
    steps: Array
    over: Array


class _State(NamedTuple):
    draws: Array
    used: Array
    refills: Array
    sample: Array
    path: Array  # (nodes, 2): stamp, and the drawn path's arc
    tip: Array
    search: _Search
    logs: Array
    scores: Array  # (2 * arcs,): the samples' weight on each arc being up, then down
    baseline: Array


_NONE, _FOUND, _FORCED = range(3)


def _scan(hazards: Array, first: Array, stop: Array, budget: Array) -> Array:
    """The arc at which the hazards from `first` on pass `budget`, or `stop`."""
    start = first, budget - take(hazards, first)
    return while_loop(
        lambda s: (s[0] < stop) & (s[1] >= 0), lambda s: (s[0] + 1, s[1] - take(hazards, s[0] + 1)), start
    )[0]


@as_one_kernel
def explore(
    dag: Dag,
    choice: Array,
    weights: Array,
    seed: Array,
    chunk: Array,
    count: Array,
    *,
    size: int,
    zero_one: bool,
    scored: bool,
) -> tuple[Array, Array]:
    """(size,) logs of Z, and the scores. `choice` and `weights` are hazards of an arc being drawn and
    intact.
    """
    dtype, nodes, arcs, sink = weights.dtype, len(dag.starts), len(weights), dag.size - 1
    nothing = jnp.array(-jnp.inf, dtype)

    def begun(search: _Search) -> _Search:
        zero, log_count = jnp.int32(0), jnp.where(sink == 0, 0, nothing)
        return _Search(
            *search[:3], zero, zero, log_count, on_path=jnp.bool_(True), steps=zero, over=sink == 0
        )

    def work(state: _State) -> _State:
        empty, stamp = state.used == _DRAWS, state.sample + 1
        draws = refill(state.draws, jnp.where(empty, np.int32(_DRAWS), 0), seed, (state.refills, chunk, 0))

        def extend(walk: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            path, tip, used = walk
            arc = _scan(choice, take(dag.starts, tip), take(dag.starts, tip + 1) - 1, take(draws, used))
            return put(path, tip, jnp.stack([stamp, arc])), take(dag.heads, arc), used + 1

        walk = state.path, state.tip, jnp.where(empty, 0, state.used)
        path, tip, used = while_loop(lambda w: (w[1] != sink) & (w[2] < _DRAWS), extend, walk)

        def step(pair: tuple[_Search, Array]) -> tuple[_Search, Array]:
            (now, used), v = pair, pair[0].node
            records, counts = now.records.done(), now.counts.done()
            end, (marked, forced) = take(dag.starts, v + 1), take(path, v)
            stop = jnp.where((marked == stamp) & (forced >= now.arc), forced, end)
            arc = _scan(weights, now.arc, stop, take(draws, used))
            back, is_forced = arc == end, arc == stop
            other = jnp.where(back, v, take(dag.heads, arc))
            seen, caller, came_by, caller_on_path = take(records, other)
            down = ~back & (seen != stamp)
            next_ = jnp.where(back, caller, jnp.where(down, other, v))
            onward = jnp.where(down, nothing, take(counts, jnp.where(back, caller, other)))
            joined = _log_add(now.log_count, onward)
            arrived, on_path = down & (other == sink), now.on_path & is_forced
            count, over = jnp.where(down, jnp.where(arrived, 0, nothing), joined), back & (v == 0)
            if zero_one:  # the first path that the search finds is the canonical one
                count, over = jnp.where(arrived & on_path, 0, nothing), arrived
            record = jnp.stack([stamp, v, arc, now.on_path.astype(jnp.int32)])
            kind = jnp.where(back, _NONE, jnp.where(is_forced, _FORCED, _FOUND)).astype(jnp.int32)
            return _Search(
                Later(records, jnp.where(down, other, nodes - 1), record),
                Later(counts, v, now.log_count),
                Later(now.trail.done(), now.steps, jnp.stack([now.arc, arc, kind])) if scored else now.trail,
                next_,
                jnp.where(down, take(dag.starts, other), jnp.where(back, came_by, arc) + 1),
                count if zero_one else jnp.where(over, now.log_count, count),
                jnp.where(down, on_path, jnp.where(back, caller_on_path == 1, now.on_path)),
                now.steps + 1,
                over,
            ), used + 1

        search, used = while_loop(lambda s: ~s[0].over & (s[1] < _DRAWS), step, (state.search, used))
        log_z = search.log_count if zero_one else -search.log_count
        scores, baseline = state.scores, state.baseline
        if scored:
            search = search._replace(trail=Later(search.trail.done(), *search.trail[1:]))
            scores = _scored(scores, search.trail.array, search.steps * search.over, jnp.exp(log_z), baseline)
            baseline += jnp.where(search.over, (jnp.exp(log_z) - baseline) / stamp.astype(dtype), 0)
        cursor = (jnp.where(search.over, a, b) for a, b in zip(begun(search)[3:], search[3:], strict=True))
        fresh, refills, sample = (
            _Search(*search[:3], *cursor),
            state.refills + empty,
            state.sample + search.over,
        )
        logs, tip = put(state.logs, state.sample, log_z), jnp.where(search.over, 0, tip)
        return _State(draws, used, refills, sample, path, tip, fresh, logs, scores, baseline)

    def blank(*shape: int, dtype: DType = jnp.int32) -> Array:
        return jnp.zeros(shape, dtype)

    stores = blank(nodes, 4), blank(nodes, dtype=dtype), blank(arcs + nodes if scored else 1, 3)
    fields: list[PyTree] = [*map(Later.start, stores), *[blank()] * 6]
    search = begun(_Search(*fields))
    draws = blank(_DRAWS, dtype=dtype), jnp.int32(_DRAWS), blank()
    results = jnp.full(size, nothing), blank(2 * arcs if scored else 1, dtype=dtype), blank(dtype=dtype)
    start = _State(*draws, blank(), blank(nodes, 2), blank(), search, *results)
    end = while_loop(lambda state: state.sample < count, work, start)
    return end.logs, end.scores


def _log_add(a: Array, b: Array) -> Array:
    return cond(jnp.minimum(a, b) > -jnp.inf, lambda: jnp.logaddexp(a, b), lambda: jnp.maximum(a, b))


def _scored(scores: Array, trail: Array, steps: Array, z: Array, baseline: Array) -> Array:
    """Add one sample. Drawn arcs have scores of mean 0, so the mean of the earlier samples is a baseline."""
    arcs = len(scores) // 2

    def entry(i: Array, scores: Array) -> Array:
        first, found, kind = take(trail, i)

        def add(arc: Array, scores: Array) -> Array:
            cell = jnp.where(arc < found, arcs + arc, arc)
            gain = jnp.where((arc == found) & (kind == _FORCED), z, z - baseline)
            return put(scores, cell, take(scores, cell) + gain)

        return loop_from(first, found + (kind != _NONE), add, scores)

    return loop(steps, entry, scores)
