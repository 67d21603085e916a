"""Importance sampling of the branches of a factoring tree, in proportion to their bounds.

A trial picks a branch, and draws a state of the whole network in which that branch holds and all its paths
are broken. It hits if the branch's sink is the first terminal that the root does not reach, so that each
failing state counts for one branch. The unreliability is the sum of the bounds times the share that hit. The
rarer the failures, the tighter the bounds, so the error does not grow with rarity, and it is that of a
binomial.

Failures are drawn as the points of a Poisson process, so that a trial costs what fails in it and not the size
of the network. Give each part a length equal to its hazard, -log of its chance to work. It then fails just
when a point falls on it. A *stretch* is a list of parts that are laid end to end in this way. Each path of a
branch is a stretch, and so is each element of a cut that it has down: these must get at least one point. One
more stretch holds every part, and serves those that the branch leaves free.
"""

from array import array
from collections.abc import Sequence

import numpy as np
from jax import Array

from reljax._graph.host_data import Static
from reljax._graph.padding import bucket
from reljax._graph.parts import EDGES, Problem
from reljax._kernels.arc_order import ArcOrder, arc_order
from reljax._kernels.forms import is_wide_here
from reljax._kernels.loops import as_one_kernel, simd_jit
from reljax._kernels.reachability import reach_bits
from reljax._methods.factoring import costs
from reljax._methods.sampling.hit_or_miss import Trials
from reljax._runs.placement import on_default_device
from reljax._structure.cuts.factoring import FactoringBranch, FactoringTree
from reljax._structure.deadline import watched
from reljax._types import AnyArray

TRIALS = 4096  # a chunk, unless so many would take too long
_LEAST_TRIALS = 32  # one word
# Modelled seconds. A chunk cannot be stopped, and its memory goes with its time, at some 400 MB a second.
_LONGEST_CHUNK = 0.5
_MOST_HAZARD = 40  # a part then fails for sure to a float's precision, and still gets finitely many points
_ALL_PARTS = 0  # the number of the stretch that holds every part
_reach_bits = as_one_kernel(reach_bits)


def seconds_a_trial(problem: Problem, num_paths: float) -> float:
    """The modelled time of a trial that must break that many paths: its search, and the failures drawn."""
    parts = problem.parts
    free_failures = float(np.minimum(-parts.log_q, _MOST_HAZARD).sum())
    num_failures = costs.FAILURES_PER_PATH * num_paths + free_failures
    return costs.SEARCH_SECONDS_PER_PART * len(parts.p) + costs.SECONDS_PER_FAILURE * num_failures


@simd_jit
def _reached(plan: ArcOrder, up: AnyArray, first_node: Static, is_wide: Static) -> Array:
    return _reach_bits(plan, up, first_node=first_node.value, is_wide=is_wide.value)


def _word_and_bit(trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each trial lies in a row of 32-bit words that has one bit a trial."""
    return trials >> 5, (trials & 31).astype(np.uint32)


class _ListedStretches:
    """Stretches as they are collected. There can be millions, so they are packed at once."""

    def __init__(self) -> None:
        self.sizes = array("q")  # of each stretch
        self.parts = array("q")  # of each slot
        self.hazards = array("d")  # likewise

    def add(self, hazard_by_part: dict[int, float]) -> None:
        self.sizes.append(len(hazard_by_part))
        self.parts.extend(hazard_by_part)
        self.hazards.extend(hazard_by_part.values())


class _Stretches:
    """Stretches on one line. Number s is scaled to fill [s, s + 1), so that one search serves them all.

    A *slot* is the interval of one part in one stretch. For example, if stretch 3 has the hazards
    {7: 0.01, 2: 0.03}, then its two slots end at 3.25 and 4, and a point at place 0.5 of it fails part 2.

    Attributes
    ----------
    totals : (stretches,): the sum of each one's hazards, which is its expected number of points.
    parts : (slots,): the part in each.
    """

    def __init__(self, listed: _ListedStretches) -> None:
        sizes = np.asarray(listed.sizes)
        stretch_of_slot = np.repeat(np.arange(len(sizes)), sizes)
        hazards = np.asarray(listed.hazards)
        self.parts = np.asarray(listed.parts)
        self.totals = np.bincount(stretch_of_slot, hazards, len(sizes))

        self._last_slots = np.cumsum(sizes) - 1
        first_slots = self._last_slots + 1 - sizes
        running = np.cumsum(hazards / np.maximum(self.totals[stretch_of_slot], 1e-300))
        before_stretch = np.append(0, running)[first_slots[stretch_of_slot]]
        self._slot_ends = stretch_of_slot + np.minimum(running - before_stretch, 1)

    def slots_at(self, stretches: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The slot of each point, from its stretch and its place in [0, 1) along that."""
        slots = np.searchsorted(self._slot_ends, stretches + places, side="right")
        return np.minimum(slots, self._last_slots[stretches])  # rounding may end a stretch a little early


class BrokenPaths(Trials):
    """Trials of some branches of a tree.

    A branch *fixes* the parts that it has up or down, and those on its paths. It leaves the others free.

    Attributes
    ----------
    log_total : the log of the sum of the branches' bounds.
    """

    def __init__(self, problem: Problem, tree: FactoringTree, branches: Sequence[FactoringBranch]) -> None:
        self._problem = problem
        self._num_parts = len(problem.parts.p)
        self._plan = on_default_device().put(arc_order(problem.network))
        self._terminals = np.array(tree.flows.terminals)
        self._sinks = np.array([branch.sink for branch in branches])

        hazard = np.minimum(tree.hazard, _MOST_HAZARD).tolist()
        stretches = _ListedStretches()
        stretches.add(dict(enumerate(hazard)))
        num_stretches = []
        log_bounds = []
        fixed_keys = []
        num_copies = []
        for number, branch in enumerate(watched(branches)):
            paths = tree.path_hazards(branch)
            own = [{part: hazard[part] for part in element} for element in branch.down] + paths
            for stretch in own:
                stretches.add(stretch)
            num_stretches.append(len(own))
            # The branch's own bound may be inherited and too large. The sampler needs the exact chance.
            log_bounds.append(branch.log_chance + _log_all_broken(paths))
            fixed = [*branch.up, *(part for stretch in own for part in stretch)]
            parts, copies = np.unique(fixed, return_counts=True)
            fixed_keys.append(number * self._num_parts + parts.astype(int))
            num_copies.append(copies)

        self._stretches = _Stretches(stretches)
        self._num_stretches = np.array(num_stretches)
        self._first_stretches = _ALL_PARTS + 1 + np.cumsum(self._num_stretches) - self._num_stretches
        # A sorted key for each fixed part of each branch, and in how many of the branch's stretches it lies.
        # One more key, past all others, keeps every search within the arrays.
        self._fixed_keys = np.concatenate([*fixed_keys, [len(branches) * self._num_parts]])
        self._num_copies = np.concatenate([*num_copies, [1]])

        self.log_total = float(np.logaddexp.reduce(log_bounds))
        self._shares = np.exp(np.array(log_bounds) - max(self.log_total, -1e300))
        seconds_each = seconds_a_trial(problem, self._num_stretches.mean())
        self.size = TRIALS
        while self.size * seconds_each > _LONGEST_CHUNK and self.size > _LEAST_TRIALS:
            self.size //= 2
        self.seconds = self.size * seconds_each

    def hits(self, rng: np.random.Generator) -> int:
        branches = np.sort(rng.choice(len(self._shares), self.size, p=self._shares / self._shares.sum()))
        fixed_trials, fixed_parts = self._fixed_failures(branches, rng)
        free_trials, free_parts = self._free_failures(branches, rng)
        trials = np.append(fixed_trials, free_trials)
        reached = self._terminals_reached(trials, np.append(fixed_parts, free_parts))

        sinks = self._sinks[branches]
        words, bits = _word_and_bit(np.arange(self.size))
        all_reached_up_to = np.bitwise_and.accumulate(reached)
        is_first_missed = all_reached_up_to[sinks - 1, words] & ~reached[sinks, words]
        return int(np.count_nonzero(is_first_missed >> bits & 1))

    def _fixed_failures(
        self, branches: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The trial and the part of each failure among fixed parts. `branches` is (trials,)."""
        # There is a row for each stretch of each trial's branch.
        counts = self._num_stretches[branches]
        trials = np.repeat(np.arange(self.size), counts)
        rank_in_trial = np.arange(len(trials)) - (np.cumsum(counts) - counts)[trials]
        stretches = self._first_stretches[branches][trials] + rank_in_trial

        # Given that a stretch has a point, its first is a truncated exponential. Past that, the process is
        # an ordinary one.
        totals = self._stretches.totals[stretches]
        first = -np.log1p(rng.random(len(totals)) * np.expm1(-totals)) / totals
        num_later = rng.poisson(np.maximum(totals * (1 - first), 0))
        later_rows = np.repeat(np.arange(len(first)), num_later)
        later = first[later_rows] + (1 - first[later_rows]) * rng.random(len(later_rows))
        trials = np.append(trials, trials[later_rows])
        slots = self._stretches.slots_at(np.append(stretches, stretches[later_rows]), np.append(first, later))

        # A part that lies on several paths stands for as many parallel copies, and fails only if all do. So
        # count the distinct slots of each part that a trial has hit.
        num_slots = len(self._stretches.parts)
        trials, slots = np.divmod(np.unique(trials * num_slots + slots), num_slots)
        parts = self._stretches.parts[slots]
        keys, copies_hit = np.unique(trials * self._num_parts + parts, return_counts=True)
        trials, parts = np.divmod(keys, self._num_parts)
        entries = np.searchsorted(self._fixed_keys, branches[trials] * self._num_parts + parts)
        is_down = copies_hit == self._num_copies[entries]
        return trials[is_down], parts[is_down]

    def _free_failures(self, branches: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Likewise among free parts. Points are drawn on all parts, and those on fixed ones are dropped."""
        trials = np.repeat(np.arange(self.size), rng.poisson(self._stretches.totals[_ALL_PARTS], self.size))
        # In this stretch, a slot's number is its part's.
        parts = self._stretches.slots_at(np.full(len(trials), _ALL_PARTS), rng.random(len(trials)))
        keys = branches[trials] * self._num_parts + parts
        is_free = self._fixed_keys[np.searchsorted(self._fixed_keys, keys)] != keys
        return trials[is_free], parts[is_free]

    def _terminals_reached(self, trials: np.ndarray, failed_parts: np.ndarray) -> np.ndarray:
        """(terminals, words) bits: whether the root reaches each terminal in each trial."""
        network = self._problem.network
        parts = self._problem.parts
        # The kernel takes a row of bits for each part. The nodes' rows come after the padding of the edges'.
        num_rows = bucket(network.num_edges)
        first_node_row = None
        rows = failed_parts
        if parts.nodes:
            first_node_row = num_rows
            num_rows += bucket(network.num_nodes)
            num_edges = parts.sizes[EDGES]
            rows = np.where(failed_parts < num_edges, failed_parts, failed_parts - num_edges + first_node_row)

        up = np.full((num_rows, self.size // 32), 2**32 - 1, np.uint32)
        words, bits = _word_and_bit(trials)
        np.bitwise_and.at(up, (rows, words), ~(np.uint32(1) << bits))
        reached = _reached(self._plan, up, Static(first_node_row), Static(is_wide_here()))
        return np.asarray(reached)[self._terminals]


@np.errstate(divide="ignore")
def _log_all_broken(paths: Sequence[dict[int, float]]) -> float:
    """The log of the chance that every path has a failure, from the hazards along each."""
    log_intact = [-sum(path.values()) for path in paths]
    return np.log(-np.expm1(log_intact)).sum()
