"""Rows from a search there and back: exact, or certified where light states are dropped."""

import math

import numpy as np

from reljax._methods.diagrams.diagram import other_roundings
from reljax._questions.outages.answer import Rows, Shares
from reljax._questions.outages.search.orders import BlockOrders
from reljax._questions.outages.search.passes import Budget
from reljax._questions.outages.search.record import Recorded, ServiceRecorder
from reljax._questions.outages.service import Service
from reljax._structure.frontier.cost import STEP_COST
from reljax._structure.frontier.search import OverBudget
from reljax._structure.host_tape import Evaluation, HostTape
from reljax._structure.traversal import served_nodes

MOST_OPERATIONS = 1.6e8  # at 10 to 15 bytes each
FIRST_PAIRS = 8192
SECONDS_A_LINK = 3e-4  # of a search, beside its operations
_NARROW = 8e6  # transitions by the model, or for a long block its steps' fixed cost, under which it is exact
_MODEL_ERROR = 30
_LIGHT = (
    1e-5  # of the tolerance: what is dropped adds up to some thousands of times the lightest that is kept
)
_GROWTH = 8
_NEAR_UNDERFLOW = math.log(1e-280)


def exact_budget(orders: BlockOrders, max_states: float, operations: float) -> Budget:
    peak = orders.search.improve(0.4, hopeless=1e3 * operations).peak
    if peak > _MODEL_ERROR * max(max_states, 1e6):
        raise OverBudget(f"would need about {peak:.0e} states at one step, over {max_states:,}")
    return Budget(4 * max_states, 0, True, operations)


class SearchRun:
    """Searches of one question with a widening beam. A block that is narrow keeps all of its states.

    Attributes
    ----------
    seconds : a model of the latest search's time.
    """

    def __init__(self, service: Service, reduce: bool, widest: float = math.inf) -> None:
        self.service, parts = service, service.parts
        self.recorder = ServiceRecorder(service.network, parts.by_kind(parts.p)[1] > 0, service.rows, reduce)
        self.pairs, self.widest, self.least = min(FIRST_PAIRS, widest), widest, math.inf
        self.tries_exact, self.operations, self.seconds = widest == math.inf, 0, 0.0
        self.is_sure, self.has_path = (
            served_nodes(service.network, *parts.by_kind(is_up))[service.rows]
            for is_up in (parts.p == 0, parts.q > 0)
        )

    def exactly(self, max_states: int, operations: float) -> Rows:
        tape = HostTape(self.recorder.num_inputs)
        recorded = self.recorder.record(
            tape, self.service.parts, lambda x: exact_budget(x, max_states, operations)
        )
        return self._rows("exact", tape, recorded)

    def search(self, tolerance: float) -> Rows:
        """Aiming to leave no more than that undecided."""
        self.least = min(self.least / _GROWTH, _LIGHT * tolerance)
        tape = HostTape(self.recorder.num_inputs)
        try:
            recorded = self.recorder.record(tape, self.service.parts, self._budget)
        except OverBudget:
            if not self.tries_exact:
                raise
            self.tries_exact = False
            return self.search(tolerance)
        self.operations = tape.cost
        self.seconds = SECONDS_A_LINK * self.service.network.num_edges + 1e-7 * tape.cost
        return self._rows("frontier" if recorded.undecided.any() else "exact", tape, recorded)

    def _budget(self, orders: BlockOrders) -> Budget:
        """Failing nodes and one-way links make more states than the model counts."""
        steps, doubt = STEP_COST * len(orders.search.shape.edges), 1 if orders.is_modelled else _MODEL_ERROR
        if self.tries_exact:
            best, room = orders.search.improve(0.1, hopeless=300 * _NARROW), max(_NARROW, steps)
            if (best.cost - steps) * (1 if orders.is_directed else doubt) <= room:
                return Budget(_NARROW / 4, 0, True, MOST_OPERATIONS, 8 * room)
        return Budget(self.pairs, self.least, False, MOST_OPERATIONS)

    def widen(self) -> bool:
        """False if there is no more room."""
        growth = min(
            _GROWTH,
            MOST_OPERATIONS / 1.2 / max(self.operations, 1),
            self.widest / self.pairs,
            1e8 / self.pairs,
        )
        self.pairs *= growth
        return growth >= 1.5

    def seconds_to_gain(self, factor: float, last_gain: float) -> float:
        """To narrow the brackets by that factor, if each search does as the last did."""
        searches = max(math.log(factor) / math.log(max(last_gain, 1.01)), 1)
        return self.seconds + 1e-7 * self.operations * _GROWTH ** min(searches, 100)

    def _rows(self, method: str, tape: HostTape, recorded: Recorded, is_extended: bool = False) -> Rows:
        service, (slots, undecided), m = self.service, recorded, self.service.network.num_edges
        parts, rates, is_open = service.parts, service.rates, self.has_path & ~self.is_sure
        undecided, inputs = undecided * is_open, np.column_stack([parts.p, parts.q])

        def frequencies(run: Evaluation) -> np.ndarray:
            return (
                np.zeros(len(slots)) if rates is None else run.tangents(np.append(rates, 0), slots) * is_open
            )

        run, works = Evaluation(tape, np.vstack([inputs, [1, 0]]), is_extended), None
        fails, (width, log_width) = run.values(slots)[1], run.values(undecided)
        if not is_extended and _underflows(fails, log_width, is_open):
            return self._rows(method, tape, recorded, True)
        with np.errstate(divide="ignore"):
            log_weights = np.log(service.weights)
        log_unit = max(float(np.logaddexp.reduce(log_weights + np.logaddexp(fails, log_width))), -1e300)
        slopes = parts.p[:m] * run.slopes(slots, service.weights, log_unit)[:m]
        # What is undecided is linear in each p and never negative, so its size bounds its slopes.
        unknown = np.exp(log_weights + log_width - log_unit).sum()
        errors = np.where(
            parts.p[:m] > 0,
            np.minimum(unknown * np.maximum(parts.p / np.maximum(parts.q, 1e-300), 1)[:m], 1),
            0,
        )
        errors[(parts.q[:m] == 0) & recorded.undecided.any()] = np.exp(
            min(-log_unit, 600)
        )  # no such state is kept
        per_year = np.array([frequencies(run), np.zeros(len(slots))])
        if rates is not None and width.any():
            per_year[1] = 2 * rates.sum() * width + run.tangents(
                np.append(rates * (parts.q - parts.p), 0), undecided
            )
        if np.any(is_common := is_open & (np.logaddexp(fails, log_width) > math.log(0.5))):
            run = Evaluation(tape, np.vstack([inputs, [0, 1]]), is_extended)
            works = run.values(slots)[1]
            if not is_extended and _underflows(works, log_width, is_open):
                return self._rows(method, tape, recorded, True)
            per_year[0] = np.where(is_common, -frequencies(run), per_year[0])
        if works is not None:
            works = np.where(self.has_path, works, -np.inf)
        fails = np.where(self.has_path, np.minimum(fails, 0), 0)
        slack = (tape.roundings + 3 * other_roundings(service.network)) * 2.0**-52
        return Rows.bracketed(
            method, works, fails, log_width, slack, per_year, Shares(log_unit, slopes, errors)
        )


def _underflows(logs: np.ndarray, log_width: np.ndarray, is_open: np.ndarray) -> bool:
    return bool(np.any(is_open & (np.maximum(logs, log_width) < _NEAR_UNDERFLOW)))
