"""Runs of `exact` and `frontier` for a pass: the search that gives every node its value.

An exact search keeps all of its states, or refuses. A beam keeps the heaviest, and the mass of the rest
bounds every row's error. The beam grows from one search to the next, until the rows are precise.
"""

import math

import numpy as np

from reljax._engine.best_served import BestServed, shortfall
from reljax._estimate.served import Served
from reljax._methods.diagrams.exact import Exact
from reljax._methods.scope import Refusal
from reljax._questions.outages import costs
from reljax._questions.outages.runs.readout import read_out
from reljax._questions.outages.search.forward_backward import Budget
from reljax._questions.outages.search.orders import BlockOrders
from reljax._questions.outages.search.record import ServiceRecorder
from reljax._questions.outages.service import Service
from reljax._runs.run import Run, Settled
from reljax._structure.frontier.cost import STEP_COST
from reljax._structure.frontier.search import OverBudget
from reljax._structure.host_tape import HostTape

_MOST_OPERATIONS = 1.6e8  # on a tape, at 10 to 15 bytes each
_FIRST_PAIRS = 8192  # of states, at one join
_MOST_PAIRS = 1e8
_NARROW = 8e6  # transitions by the model, under which a block keeps all of its states
_MODEL_ERROR = 30  # the states are seldom this many times fewer, or more, than the model says
# The share of the tolerance below which a pair of states is dropped. What is dropped adds up to some
# thousands of times the lightest that is kept.
_LIGHT = 1e-5
_GROWTH = 8  # of the beam, from one search to the next
_LEAST_GROWTH = 1.5  # less is not worth a search
_FIRST_GAIN = 100.0  # by which a larger beam is expected to narrow a bracket, until one has


def exact_budget(orders: BlockOrders, max_states: float, operations: float) -> Budget:
    """For a block that must keep all of its states. It is refused at once if the model is far over."""
    peak = orders.search.improve(costs.EXACT_ORDER, hopeless=1e3 * operations).peak
    if peak > _MODEL_ERROR * max(max_states, 1e6):
        raise OverBudget(f"would need about {peak:.0e} states at one step, over {max_states:,}")
    return Budget(4 * max_states, 0, True, operations)


def exact_run(service: Service, recorder: ServiceRecorder, options: Exact) -> Run[Served]:
    """One search that keeps every state."""
    # A user who allows more states than usual has the memory for a longer tape too.
    operations = _MOST_OPERATIONS * max(options.max_states / Exact.max_states, 1)
    tape = HostTape(recorder.num_inputs)
    try:
        recorded = recorder.record(
            tape, service.parts, lambda orders: exact_budget(orders, options.max_states, operations)
        )
    except OverBudget as error:
        raise Refusal(f"method 'exact' {error}; use method 'frontier' for certified brackets") from None
    return Settled("exact", read_out("exact", service, tape, recorded))


class BeamSearchRun(Run[Served]):
    """Searches with a growing beam, of `largest` pairs of states at most.

    If `tries_exact`, a block that seems narrow keeps all of its states instead.
    """

    name = "frontier"

    def __init__(
        self, service: Service, recorder: ServiceRecorder, best: BestServed, largest: float, tries_exact: bool
    ) -> None:
        self.service = service
        self.recorder = recorder
        self.best = best
        self.largest = largest
        self.tries_exact = tries_exact
        self._pairs = min(_FIRST_PAIRS, largest)
        self._lightest = math.inf  # the least weight of a pair that is kept
        self._can_grow = True
        # Of the latest search:
        self._operations = 0
        self._shortfall: float | None = None
        self._gain = _FIRST_GAIN  # by which it narrowed the worst row

    def improve(self, shrink: float) -> Served | None:
        if not self._can_grow:
            return None
        try:
            answer = self._search(self._tolerance())
        except OverBudget:
            self._can_grow = False
            return None
        now = shortfall(answer, self.best.rtol, self.best.atol)
        if self._shortfall is not None and now > 0:
            self._gain = self._shortfall / now
        self._shortfall = max(now, 1)
        self._grow()
        return answer

    def is_too_slow(self, shrink: float, seconds: float) -> bool:
        """If each further search gains what the last did, and takes `_GROWTH` times its operations."""
        assert self._shortfall is not None
        searches = max(math.log(self._shortfall) / math.log(max(self._gain, 1.01)), 1)
        for_operations = costs.SEARCH_AN_OPERATION * self._operations
        for_links = costs.SEARCH_A_LINK * self.service.network.num_edges
        return for_links + for_operations + for_operations * _GROWTH ** min(searches, 100) > seconds

    def _tolerance(self) -> float:
        """How much may stay undecided. Until a search has shown the rows' sizes, only `atol` can tell."""
        if self._shortfall is None:
            return self.best.atol
        return np.exp(self.best.log_tolerances()[self.best.short_rows()].min(initial=0))

    def _search(self, tolerance: float) -> Served:
        self._lightest = min(self._lightest / _GROWTH, _LIGHT * tolerance)
        tape = HostTape(self.recorder.num_inputs)
        try:
            recorded = self.recorder.record(tape, self.service.parts, self._budget)
        except OverBudget:
            if not self.tries_exact:
                raise
            # A block was less narrow than it seemed.
            self.tries_exact = False
            return self._search(tolerance)
        self._operations = tape.cost
        method = "frontier" if recorded.undecided.any() else "exact"
        return read_out(method, self.service, tape, recorded)

    def _budget(self, orders: BlockOrders) -> Budget:
        beam = Budget(self._pairs, self._lightest, False, _MOST_OPERATIONS)
        if not self.tries_exact:
            return beam
        # The steps' fixed cost is paid by a beam too, so a long block may spend as much again on its states.
        fixed = STEP_COST * len(orders.search.shape.edges)
        room = max(_NARROW, fixed)
        transitions = orders.search.improve(costs.FIRST_ORDER, hopeless=300 * _NARROW).cost - fixed
        # Failing nodes and one-way links make more states than the model of an undirected block counts.
        if not (orders.is_modelled or orders.is_directed):
            transitions *= _MODEL_ERROR
        if transitions > room:
            return beam
        return Budget(_NARROW / 4, 0, True, _MOST_OPERATIONS, 8 * room)

    def _grow(self) -> None:
        room_on_tape = _MOST_OPERATIONS / 1.2 / max(self._operations, 1)
        growth = min(_GROWTH, room_on_tape, self.largest / self._pairs, _MOST_PAIRS / self._pairs)
        self._pairs *= growth
        self._can_grow = growth >= _LEAST_GROWTH
