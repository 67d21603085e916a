"""One plan for many points of a sweep. Its combinatorics is done once, and a point costs one evaluation."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import jax
import numpy as np

from reljax._estimate.estimate import Estimate
from reljax._graph.padding import stack_leaves
from reljax._graph.parts import ByKind, Problem
from reljax._kernels.isolation import isolated_jit
from reljax._methods.method import Method, PlannedMethod
from reljax._methods.scope import Refusal
from reljax._questions.solve import costs, methods
from reljax._runs.placement import Placement, needing_float64
from reljax._structure.deadline import check_time
from reljax._types import PyTree

_BATCH = 10  # points a call, so that one compile serves sweeps of any length
_PROBABILITIES_AT_ONCE = 2_000_000  # points times parts, each of which takes some 100 bytes on its way
_SECONDS_FOR_AUTO = 2 * costs.CHEAP_EXACT  # more than for one solve, since the plan serves every point


def plan_method(
    method: Method | None, tuned: Problem, solved: Estimate | None, seconds: float
) -> PlannedMethod | None:
    """The method of a plan that is worth making, if there is one. See `Method.sweep_plan`."""
    if method is not None:
        return method.sweep_plan(tuned, solved, seconds)
    seconds = min(seconds, _SECONDS_FOR_AUTO)
    return methods.EXACT.sweep_plan(tuned, solved, seconds) or methods.BEAM.sweep_plan(tuned, solved, seconds)


@isolated_jit
def _evaluate(method: PlannedMethod, arrays: PyTree, points: ByKind) -> Estimate:
    def at(p: ByKind) -> Estimate:
        return method.evaluate(arrays, p, None, None)

    return jax.lax.map(at, points, batch_size=_BATCH if method.is_wide else None)


def estimates_by_plan(
    method: PlannedMethod, tuned: Problem, problems: Iterable[Problem]
) -> Iterator[Estimate]:
    """The estimate of each problem, from a plan that is tuned for `tuned`. Empty if the method refuses."""
    place = needing_float64()
    try:
        method.require(tuned.network)
        arrays = place.put(method.prepare(tuned.network, tuned.edges))
    except Refusal:
        return

    at_once = _BATCH * max(_PROBABILITIES_AT_ONCE // (_BATCH * len(tuned.parts.p) + 1), 1)
    all_points = (problem.parts.padded().tails for problem in problems)
    while points := list(itertools.islice(all_points, at_once)):
        check_time()
        yield from _estimates_at(points, method, arrays, place)


def _estimates_at(
    points: list[ByKind], method: PlannedMethod, arrays: PyTree, place: Placement
) -> list[Estimate]:
    # The last point is repeated to fill the last batch.
    filled = points + [points[-1]] * (-len(points) % _BATCH)
    batches = [stack_leaves(filled[first : first + _BATCH]) for first in range(0, len(filled), _BATCH)]
    by_batch = place.run(partial(_evaluate, method.in_form(place.is_wide), arrays), batches)

    stacked = jax.tree.map(lambda *pieces: np.concatenate(pieces), *by_batch)
    stacked = replace(stacked, num_samples=np.zeros(len(points), np.int64))
    leaves, structure = jax.tree.flatten(stacked)
    return [jax.tree.unflatten(structure, [leaf[point] for leaf in leaves]) for point in range(len(points))]
