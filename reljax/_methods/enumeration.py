"""`enumeration`: the one method that takes any criterion.

Its run is in `states/enumeration_run.py`, and its plan in `listed/`.
"""

from dataclasses import dataclass

import numpy as np

from reljax._criteria.connections import Connections
from reljax._criteria.kinds import ALL_KINDS
from reljax._criteria.problem import with_all_nodes
from reljax._criteria.within import AnyPath
from reljax._estimate.interval import Interval
from reljax._kernels.threefry import missing_key
from reljax._methods.listed.planner import ListPlanner
from reljax._methods.method import PlannedMethod
from reljax._methods.options import Options, require_choice, require_positive
from reljax._methods.scope import OUTAGES, RELIABILITY, Scope
from reljax._methods.states.enumeration_run import EnumerationRun
from reljax._methods.states.task import RowGoal, RowsTask
from reljax._runs.run import Run
from reljax._runs.settings import RunSettings
from reljax._runs.subproblems import Subproblem
from reljax._types import Key

_LEAST_WIDTH = 1e-300
_STATES_OF_A_PLAN = 1 << 16  # by default. So many are judged, and summed again, in a small part of a second


@dataclass(frozen=True)
class Enumeration(Options):
    """State enumeration: the likeliest states in order, for any criterion, with nodes and groups.

    What is left is undecided, which gives certified bounds. With a key it is sampled.

    Attributes
    ----------
    max_states : int, optional
        The most states to list. By default a driver goes up to about four million, and a plan to 65,536.
    sample : bool or None
        Whether to sample what is left, for a statistical estimate. None means when there is a key, and in a
        driver only if the bounds are slow to close.

    References
    ----------
    Li and Silvester, Performance analysis of networks with unreliable components, IEEE Transactions on
    Communications 32(10), 1984.
    """

    max_states: int | None = None
    sample: bool | None = None

    def __post_init__(self) -> None:
        require_positive(self, "max_states")
        require_choice(self, "sample", (None, True, False))


class EnumerationMethod(ListPlanner, PlannedMethod):
    name = "enumeration"
    options_type = Enumeration
    scope = Scope(questions=(RELIABILITY, OUTAGES), criteria=ALL_KINDS, groups=True)

    @property
    def most_listed(self) -> int:
        return int(self.options.max_states or _STATES_OF_A_PLAN)

    def samples_with(self, key: Key) -> bool:
        return key is not None if self.options.sample is None else self.options.sample

    def start(self, subproblem: Subproblem, settings: RunSettings) -> Run:
        structure = AnyPath.of(subproblem.network, Connections.of_terminals(subproblem.network))
        parts, _ = with_all_nodes(subproblem.problem)
        return _BlockRun(self, RowsTask(structure, parts), settings)

    def start_rows(self, task: RowsTask, settings: RunSettings, goal: RowGoal) -> EnumerationRun:
        if self.options.sample and settings.seed is None:
            raise missing_key(self.name)
        return EnumerationRun(task, settings, goal, self.options.max_states, self.options.sample)


class _BlockRun(Run[Interval]):
    """The run on one block of a connectivity problem, which is a task with one row. It is its own goal."""

    name = EnumerationMethod.name

    def __init__(self, method: EnumerationMethod, task: RowsTask, settings: RunSettings) -> None:
        self.rtol = settings.rtol
        self.atol = 0.0
        self._run = method.start_rows(task, settings, self)
        self._latest: Interval | None = None

    def short_rows(self) -> np.ndarray:
        return np.ones(1, bool)

    def improve(self, shrink: float) -> Interval | None:
        if self._latest is not None:
            if self._run.is_too_slow(shrink, np.inf):
                return None
            self.rtol = min(max(shrink * self._latest.rel_width, _LEAST_WIDTH), 1)
        answer = self._run.improve(shrink)
        if answer is None:
            return None
        self._latest = answer.chances.row(0)
        return self._latest
