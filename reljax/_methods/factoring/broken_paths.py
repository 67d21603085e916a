"""Sample the branches of a factoring tree, in proportion to their bounds.

A sample is a state of the whole network in which a branch holds and all its paths are broken. It counts if
that branch's sink is the first terminal that the root does not reach, so that each failing state counts for
one branch. The unreliability is the sum of the bounds times the share that count. The rarer the failures,
the tighter the bounds, so the error does not grow with rarity, and it is that of a binomial.
"""

from collections.abc import Sequence

import numpy as np
from jax import Array

from reljax._graph.host_data import Static
from reljax._graph.padding import bucket
from reljax._graph.parts import EDGES, Problem
from reljax._kernels.forms import is_wide_here
from reljax._kernels.loops import as_one_kernel, simd_jit
from reljax._kernels.reachability import Schedule, reach_bits, schedule
from reljax._methods.sampling.hit_or_miss import Trials
from reljax._runs.workers import on_device
from reljax._structure.cuts.factoring import Branch, FactoringTree
from reljax._types import AnyArray

TRIALS = 4096  # a chunk
_reach_bits = as_one_kernel(reach_bits)


def seconds_a_trial(problem: Problem, num_paths: float) -> float:
    """A model: the search, and the failures that are drawn."""
    parts = problem.parts
    return 1.5e-10 * len(parts.p) + 1.5e-7 * (2 * num_paths + float(np.minimum(-parts.log_q, 40).sum()))


@simd_jit
def _reached(plan: Schedule, up: AnyArray, first_node: Static, is_wide: Static) -> Array:
    return _reach_bits(plan, up, first_node=first_node.value, is_wide=is_wide.value)


class BrokenPaths(Trials):
    """Failures are drawn as the points of a Poisson process, so a trial costs what fails in it.

    A stretch is a list of parts with their hazards, laid end to end along one unit. The first holds every
    part, and serves those that a branch leaves free. Any other is a group or a path, which must fail.

    Attributes
    ----------
    log_total : the sum of the branches' bounds.
    """

    def __init__(self, problem: Problem, tree: FactoringTree, branches: Sequence[Branch]) -> None:
        self.problem = problem
        self.num_parts = len(problem.parts.p)
        self.plan = on_device(schedule(problem.network))
        self.terminals = np.array(tree.flows.terminals)
        hazard = np.minimum(tree.hazard, 40).tolist()
        stretches, counts, logs, fixed, copies = [dict(enumerate(hazard))], list[int](), [], [], []
        for branch in branches:
            paths = tree.hazards(branch)
            own = [{part: hazard[part] for part in group} for group in branch.down] + paths
            with np.errstate(divide="ignore"):
                logs.append(branch.log_chance + np.log(-np.expm1([-sum(x.values()) for x in paths])).sum())
            parts, uses = np.unique(
                [*branch.up, *(part for each in own for part in each)], return_counts=True
            )
            fixed.append(len(counts) * self.num_parts + parts.astype(int))
            copies.append(uses)
            counts.append(len(own))
            stretches += own
        self.sinks, self.counts = np.array([branch.sink for branch in branches]), np.array(counts)
        self.fixed = np.concatenate([*fixed, [len(counts) * self.num_parts]])
        self.copies = np.concatenate([*copies, [1]])
        self.size, self.seconds = TRIALS, TRIALS * seconds_a_trial(problem, self.counts.mean())
        self.log_total = float(np.logaddexp.reduce(logs))
        self.shares = np.exp(np.array(logs) - max(self.log_total, -1e300))
        sizes = np.array([len(each) for each in stretches])
        stretch = np.repeat(np.arange(len(sizes)), sizes)
        hazards = np.array([x for each in stretches for x in each.values()])
        self.parts, self.lasts = np.array([part for each in stretches for part in each]), np.cumsum(sizes) - 1
        self.totals = np.bincount(stretch, hazards, len(sizes))
        along = np.cumsum(hazards / np.maximum(self.totals[stretch], 1e-300))
        self.ends = stretch + np.minimum(along - np.append(0, along)[(self.lasts + 1 - sizes)[stretch]], 1)

    def hits(self, rng: np.random.Generator) -> int:
        network, parts = self.problem.network, self.problem.parts
        branch = np.sort(rng.choice(len(self.shares), TRIALS, p=self.shares / self.shares.sum()))
        trial, part = self._failures(branch, rng)
        first_node = bucket(network.num_edges) if parts.nodes else None
        row = (
            part
            if first_node is None
            else np.where(part < parts.sizes[EDGES], part, part - parts.sizes[EDGES] + first_node)
        )
        up = np.full(
            (bucket(network.num_edges) + bool(parts.nodes) * bucket(network.num_nodes), TRIALS // 32),
            2**32 - 1,
            np.uint32,
        )
        np.bitwise_and.at(up, (row, trial >> 5), ~(np.uint32(1) << (trial & 31).astype(np.uint32)))
        reach = np.asarray(_reached(self.plan, up, Static(first_node), Static(is_wide_here())))[
            self.terminals
        ]
        sink, trial = self.sinks[branch], np.arange(TRIALS)
        is_first = np.bitwise_and.accumulate(reach)[sink - 1, trial >> 5] & ~reach[sink, trial >> 5]
        return int(np.count_nonzero(is_first >> (trial & 31).astype(np.uint32) & 1))

    def _failures(self, branch: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The trial and the part of each failure."""
        counts, trials = self.counts[branch], np.arange(TRIALS)
        trial = np.repeat(trials, counts)
        stretch = (
            1
            + (np.cumsum(self.counts) - self.counts)[branch][trial]
            + np.arange(len(trial))
            - (np.cumsum(counts) - counts)[trial]
        )
        total = self.totals[stretch]
        first = -np.log1p(rng.random(len(total)) * np.expm1(-total)) / total
        more = np.repeat(np.arange(len(first)), rng.poisson(np.maximum(total * (1 - first), 0)))
        place = np.append(first, first[more] + (1 - first[more]) * rng.random(len(more)))
        trial, slot = np.append(trial, trial[more]), self._slots(np.append(stretch, stretch[more]), place)
        # A part that lies on several paths fails only if it does on all.
        trial, slot = np.divmod(np.unique(trial * len(self.parts) + slot), len(self.parts))
        keys, seen = np.unique(trial * self.num_parts + self.parts[slot], return_counts=True)
        trial, part = np.divmod(keys, self.num_parts)
        is_down = seen == self.copies[np.searchsorted(self.fixed, branch[trial] * self.num_parts + part)]

        others = np.repeat(trials, rng.poisson(self.totals[0], TRIALS))
        free = self._slots(np.zeros(len(others), int), rng.random(len(others)))
        keys = branch[others] * self.num_parts + free
        is_free = self.fixed[np.searchsorted(self.fixed, keys)] != keys
        return np.append(trial[is_down], others[is_free]), np.append(part[is_down], free[is_free])

    def _slots(self, stretch: np.ndarray, place: np.ndarray) -> np.ndarray:
        return np.minimum(np.searchsorted(self.ends, stretch + place, side="right"), self.lasts[stretch])
