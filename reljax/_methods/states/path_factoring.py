"""The runs of `factoring` and `exact` under a monotone criterion: a tree of path sets for each row.

The rows take turns. In each sweep over them, a tree may grow to some size, and that size grows from sweep to
sweep. So a hard row does not keep the others waiting.
"""

import math
from collections.abc import Generator, Iterator

import numpy as np

from reljax._criteria.structure import StructureFunction
from reljax._estimate.intervals import Intervals
from reljax._estimate.served import Risks, Served
from reljax._methods.scope import Refusal
from reljax._methods.states import costs
from reljax._methods.states.task import RowGoal, RowsRun, RowsTask
from reljax._runs.rounds import LONGEST_ROUND
from reljax._runs.settings import RunSettings
from reljax._structure.path_sets import PathPool, PathSet
from reljax._structure.path_tree import PathTree, SegmentRisks

MOST_BRANCHES = 2_000_000  # that are kept at once, at about 400 bytes each
_FIRST_SIZE = 256
_GROWTH = 4
# Where so few parts can fail, so many branches in all are made whatever the goal. It is then mostly exact.
_FEW_PARTS = 24
_FREE_BRANCHES = 4000
_FIRST_ROUND = 0.25  # seconds
_WORKS, _FAILS, _OPEN = range(3)


class PathFactoringRun(RowsRun):
    """Certified bounds, which become exact if a tree is finished."""

    name = "factoring"

    def __init__(self, task: RowsTask, settings: RunSettings, goal: RowGoal) -> None:
        super().__init__(task, settings, goal)
        assert isinstance(task.structure, StructureFunction)
        self.structure = task.structure
        parts = task.parts
        self._log_p = parts.log_p.tolist()
        self._log_q = parts.log_q.tolist()
        self._varies = task.varies.tolist()
        self._never_up = np.flatnonzero(parts.log_q == -np.inf).tolist()
        self._least_size = _FREE_BRANCHES // task.num_rows if task.varies.sum() <= _FEW_PARTS else 0
        self._trees: dict[int, PathTree] = {}
        self._branches_kept = 0
        self._masses = np.tile([[-np.inf], [-np.inf], [0.0]], task.num_rows)
        self._risks: dict[int, SegmentRisks] = {}
        self._seconds = 0.0
        self._round_ends = _FIRST_ROUND
        self._searching_before = self.structure.seconds

    @property
    def seconds(self) -> float:
        return self._seconds + self.structure.seconds - self._searching_before

    def answers(self) -> Iterator[Served]:
        size = _FIRST_SIZE
        while True:
            is_limited = False
            for row in np.flatnonzero(self.goal.short_rows()).tolist():
                tree = yield from self._visit(row, size)
                is_limited |= self._is_short(tree)
            yield self._answer()
            # The goal may have been tightened in the meantime.
            has_work = (self.goal.short_rows() & (self._masses[_OPEN] > -np.inf)).any()
            if not has_work or (is_limited and size >= MOST_BRANCHES):
                return
            size = min(_GROWTH * size, MOST_BRANCHES)

    def _visit(self, row: int, size: int) -> Generator[Served, None, PathTree]:
        """Grow a row's tree until it is precise, or has that size. Returns the tree."""
        tree = self._trees.pop(row, None)
        if tree is None:
            tree = self._new_tree(row)
        else:
            self._branches_kept -= tree.size
        least_size = self._least_size
        while tree.log_open > -math.inf and tree.size < max(size, least_size):
            if not self._is_short(tree) and tree.size >= least_size:
                break
            self._step(tree, size if tree.size >= least_size else least_size)
            if self._is_round_over():
                self._record(row, tree)
                yield self._answer()
        self._record(row, tree)
        # A tree that there is no room for is grown again, which costs a third more in all.
        may_grow = self._is_short(tree) or self.task.num_rows == 1
        if may_grow and self._branches_kept + tree.size <= MOST_BRANCHES:
            self._trees[row] = tree
            self._branches_kept += tree.size
        if self._is_round_over():
            yield self._answer()
        return tree

    def _new_tree(self, row: int) -> PathTree:
        def search(down: list[int]) -> PathSet | None:
            return self.structure.path_set(row, down + self._never_up, self.task.varies)

        return PathTree(PathPool(search, self._varies), self._log_p, self._log_q)

    def _step(self, tree: PathTree, size: int) -> None:
        old_size = tree.size
        old_steps = tree.steps
        # A step is no longer than a round, or than a share of the work so far.
        most_new = max(LONGEST_ROUND, self.seconds / 4) / (2 * costs.A_BRANCH)
        tree.step(
            self._log_tolerance(tree) if self._is_short(tree) else -math.inf, min(size, old_size + most_new)
        )
        self._seconds += costs.A_BRANCH * (tree.size - old_size) + costs.A_NEEDED_SEGMENT * (
            tree.steps - old_steps
        )

    def _log_tolerance(self, tree: PathTree) -> float:
        """A little is kept back for the rounding of the bounds."""
        relative = min(tree.log_works, tree.log_fails) + math.log(self.goal.rtol)
        return max(relative, math.log(self.goal.atol) if self.goal.atol else -math.inf) + math.log(0.99)

    def _is_short(self, tree: PathTree) -> bool:
        return tree.log_open > self._log_tolerance(tree)

    def _is_round_over(self) -> bool:
        """An answer takes a pass over all the work so far, so rounds grow with that."""
        if self.seconds < self._round_ends and self.settings.seconds_left > 0:
            return False
        self._round_ends = self.seconds + max(LONGEST_ROUND, self.seconds / 4)
        return True

    def _record(self, row: int, tree: PathTree) -> None:
        self._seconds += costs.A_VISIT
        # A tree that is grown again may not yet be as good as it was.
        if tree.log_open > self._masses[_OPEN, row]:
            return
        self._masses[:, row] = tree.log_works, tree.log_fails, tree.log_open
        if self.task.weights is not None:
            self._risks[row] = tree.risks()

    def _answer(self) -> Served:
        works, fails, undecided = self._masses
        chances = Intervals.bracket(self.name, works, fails, undecided, self.task.slack())
        if self.task.weights is None:
            return self.task.unknown()._replace(chances=chances)
        return Served(chances, *self._derivatives(self.task.weights))

    @np.errstate(divide="ignore")
    def _derivatives(self, weights: np.ndarray) -> tuple[np.ndarray, Risks]:
        """The (2, rows) outages a year with their errors, and the risks of all the rows together."""
        task = self.task
        log_open = self._masses[_OPEN]
        log_weights = np.log(weights)
        is_unvisited = np.ones(task.num_rows, bool)
        is_unvisited[list(self._risks)] = False
        rows = np.repeat(list(self._risks), [len(risks.parts) for risks in self._risks.values()]).astype(int)
        none = SegmentRisks(np.zeros(0, int), np.zeros(0), np.zeros(0))
        parts, values, errors = map(np.concatenate, zip(none, *self._risks.values(), strict=True))

        risks = Risks.nothing(len(task.parts.p))
        log_values = risks.log_positive.copy()
        log_errors = np.logaddexp.reduce(log_weights + log_open) + task.log_odds
        np.logaddexp.at(log_values, parts, values + log_weights[rows])
        np.logaddexp.at(log_errors, parts, errors + log_weights[rows])
        risks = Risks(log_values, risks.log_negative, log_errors, bool(is_unvisited.any()))

        def a_year(log_risks: np.ndarray) -> np.ndarray:
            return np.bincount(rows, np.exp(log_risks) * task.repair_rates[parts], task.num_rows)

        per_year_errors = a_year(errors) + np.exp(log_open) * (task.repair_rates @ np.exp(task.log_odds))
        per_year = np.array([a_year(values), np.where(is_unvisited, np.inf, per_year_errors)])
        return per_year, task.with_sound_errors(risks)


class CompletePathsRun(PathFactoringRun):
    """`exact`: each tree is finished, and refused if it would have over `most_branches`."""

    name = "exact"

    def __init__(self, task: RowsTask, settings: RunSettings, goal: RowGoal, most_branches: int) -> None:
        super().__init__(task, settings, goal)
        self.most_branches = min(most_branches, MOST_BRANCHES)
        self._least_size = 0

    def answers(self) -> Iterator[Served]:
        for row in range(self.task.num_rows):
            tree = yield from self._visit(row, self.most_branches)
            if self._is_short(tree):
                yield self._answer()
                raise Refusal(
                    f"method 'exact' would need over {self.most_branches:,} branches under this criterion; "
                    "use method 'factoring' for a certified bracket"
                )
        yield self._answer()

    def _log_tolerance(self, tree: PathTree) -> float:
        return -math.inf

    def _record(self, row: int, tree: PathTree) -> None:
        """Bounds are held back, or they would end the run as soon as they were precise."""
        if not self._is_short(tree):
            super()._record(row, tree)
