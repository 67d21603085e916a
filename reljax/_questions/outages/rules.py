"""Which method gives a driver its rows, and when one gives way to the next."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from reljax._methods.diagrams.exact import Exact
from reljax._methods.method import Method
from reljax._methods.scope import Refusal
from reljax._questions.outages.answer import Rows, Shares
from reljax._questions.outages.runs.factoring import FactoredRun
from reljax._questions.outages.runs.search import MOST_OPERATIONS, SECONDS_A_LINK, SearchRun
from reljax._questions.outages.runs.simulation import GROWTH, SimulationRun
from reljax._questions.outages.service import Service
from reljax._runs.rounds import LEAST_EFFORT, MOST_EFFORT
from reljax._runs.settings import RunSettings
from reljax._structure.frontier.search import OverBudget
from reljax._structure.traversal import served_nodes

NAMES = "auto", "exact", "frontier", "factoring", "monte_carlo"
# In modelled seconds.
_FIRST_PATIENCE = 10.0
_COMPILE = 2.0
_A_ROW = 2.0  # the most that factoring spends on one
_TRIAL_ROWS = 4  # by which its pace is judged
_STRONG = 0.02  # the median p_fail up to which factoring is tried before simulation
_FIRST_GAIN = 100  # by which a wider beam is expected to narrow a bracket, until one has


class ServiceRun:
    """`best` holds what every method so far has found."""

    def __init__(self, service: Service, settings: RunSettings, atol: float, reduce: bool) -> None:
        self.service, self.settings, self.atol, self.reduce = service, settings, atol, reduce
        network, parts, count = service.network, service.parts, len(service.rows)
        is_sure, has_path = (
            served_nodes(network, *parts.by_kind(up))[service.rows] for up in (parts.p == 0, parts.q > 0)
        )
        works, fails = np.where(is_sure, 0, -np.inf), np.where(has_path, -np.inf, 0)
        undecided, unknown = np.where(has_path & ~is_sure, 0, -np.inf), np.ones(network.num_edges)
        per_year = np.array(
            [np.zeros(count), np.where(is_sure | ~served_nodes(network)[service.rows], 0, np.inf)]
        )
        self.best = Rows.bracketed(
            "none", works, fails, undecided, 0, per_year, Shares(0.0, 0 * unknown, unknown)
        )
        self._search: SearchRun | None = None
        self._simulation: SimulationRun | None = None
        self._gain, self._shortfall, self._can_widen = float(_FIRST_GAIN), math.inf, True

    def shortfall(self, rows: Rows | None = None) -> float:
        """How many times too wide the worst row is."""
        return math.exp(min((rows or self.best).log_shortfalls(self.settings.rtol, self.atol).max(), 700))

    def rounds(self, method: Method) -> Iterator[None]:
        """Until every row is precise, or time is up, or nothing more can be done."""
        for rows in self._answers(method):
            self.best = self.best.best_of(rows)
            yield
            if self.shortfall() <= 1 or self.settings.seconds_left <= 0:
                return

    def _answers(self, method: Method) -> Iterator[Rows]:
        if method.name == "exact":
            yield self._exactly(method.options.max_states)
        elif method.name == "frontier":
            yield from self._searches(math.inf, method.options.max_states or 1e18)
        elif method.name == "factoring":
            method.require(self.service.network)
            yield from self._factored(MOST_EFFORT)
        elif method.name == "monte_carlo":
            yield from self._simulated(math.inf)
        else:
            yield from self._automatic()

    def _automatic(self) -> Iterator[Rows]:
        """Each gets ever more time, so none costs far more than the one that succeeds."""
        has_key, parts = self.settings.seed is not None, self.service.parts.edges
        is_strong = np.median(parts.p) <= _STRONG if len(parts.p) else True
        if has_key and 2 * SECONDS_A_LINK * len(parts.p) > self.settings.seconds_left:
            yield from self._simulated(0)  # a search might leave no answer at all
        for patience in (_FIRST_PATIENCE, 8 * _FIRST_PATIENCE):
            yield from self._searches(patience)
            if has_key:
                yield from self._simulated(patience, has_pilot=not is_strong)
            if (is_strong or not has_key) and not self.service.network.groups:
                yield from self._factored(patience)
        if has_key:
            yield from self._simulated(math.inf)

    def _exactly(self, max_states: int) -> Rows:
        try:
            room = MOST_OPERATIONS * max(max_states / Exact.max_states, 1)
            return SearchRun(self.service, self.reduce).exactly(max_states, room)
        except OverBudget as error:
            raise Refusal(f"method 'exact' {error}; use method 'frontier' for certified brackets") from None

    def _searches(self, patience: float, widest: float = math.inf) -> Iterator[Rows]:
        is_new, run = self._search is None, self._search or SearchRun(self.service, self.reduce, widest)
        self._search, rtol = run, self.settings.rtol
        with suppress(OverBudget):
            while self._can_widen and (
                is_new or run.seconds_to_gain(self._shortfall, self._gain) <= patience
            ):
                self._can_widen, is_short = False, self.best.log_shortfalls(rtol, self.atol) > 0
                tolerance = np.exp(self.best.log_tolerances(rtol, self.atol)[is_short].min(initial=0))
                rows = run.search(self.atol if is_new else tolerance)
                self._gain = self._gain if is_new else self._shortfall / self.shortfall(rows)
                self._shortfall, self._can_widen, is_new = max(self.shortfall(rows), 1), run.widen(), False
                yield rows

    def _factored(self, patience: float) -> Iterator[Rows]:
        run, count = FactoredRun(self.service, self.settings, self.atol), len(self.service.rows)
        each, reported = min(8 * patience / count, _A_ROW * patience / _FIRST_PATIENCE), run.tree.seconds
        start = reported
        while run.waiting and self.settings.seconds_left > 0:
            run.take_next(each)
            done = count - len(run.waiting)
            if done >= _TRIAL_ROWS and (
                2 * run.missed > done or (run.tree.seconds - start) * count > 2 * patience * done
            ):
                break
            if run.tree.seconds > reported + 0.5 and run.waiting:
                reported = run.tree.seconds
                yield run.rows()
        yield run.rows()

    def _simulated(self, patience: float, has_pilot: bool = True) -> Iterator[Rows]:
        run = self._simulation = self._simulation or SimulationRun(self.service, self.settings)
        limit = (
            patience if patience < math.inf else math.inf if self.settings.max_seconds else GROWTH.patience
        )
        while True:
            needed = run.trials_needed(self.best, self.atol)
            is_trial = (
                run.chunks * run.seconds < LEAST_EFFORT
                if patience == math.inf
                else has_pilot and not run.chunks
            )
            if not is_trial and needed / run.size * run.seconds + _COMPILE * (not run.chunks) > limit:
                return
            yield run.draw(needed)
