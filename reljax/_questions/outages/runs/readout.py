"""Read a pass's answer off the tape that the search has recorded.

The tape gives each row's value, and the mass that the search left undecided for it. What the value means is
set by the tape's last input, so one tape gives the chances not to be served or, if need be, to be served.
The links' shares are one backward sweep over it, and the outages in a year one forward sweep.
"""

import math

import numpy as np

from reljax._estimate.intervals import Intervals
from reljax._estimate.served import Risks, Served
from reljax._methods.diagrams.diagram import other_roundings
from reljax._questions.outages.search.record import Recorded
from reljax._questions.outages.service import Service
from reljax._structure.host_tape import Evaluation, HostTape

# The last input: what a node is worth if it is not served, and if it is.
_COUNT_LOST = [1, 0]
_COUNT_SERVED = [0, 1]
_NEAR_UNDERFLOW = math.log(1e-280)

_LOG_OF_NOTHING = -1e300  # in place of -inf, so that the difference of two such logs is no NaN


class _Underflow(Exception):
    """Plain floats have lost a row."""


def read_out(method: str, service: Service, tape: HostTape, recorded: Recorded) -> Served:
    """In plain floats if they will do. Floats with exponents of their own never underflow, but are slower."""
    try:
        return _Readout(service, tape, recorded, is_extended=False).answer(method)
    except _Underflow:
        return _Readout(service, tape, recorded, is_extended=True).answer(method)


class _Readout:
    def __init__(self, service: Service, tape: HostTape, recorded: Recorded, is_extended: bool) -> None:
        self.service = service
        self.tape = tape
        self.is_extended = is_extended
        self.slots, undecided = recorded
        self.has_dropped = bool(undecided.any())
        # A row whose outcome is certain has nothing undecided, and slot 0 holds a zero.
        self.undecided_slots = np.where(service.is_uncertain, undecided, 0)

    def answer(self, method: str) -> Served:
        service = self.service
        sweep = self._sweep(_COUNT_LOST)
        _, fails = sweep.values(self.slots)
        undecided, log_undecided = sweep.values(self.undecided_slots)
        self._check_range(fails, log_undecided)
        # A beam may have dropped some of the loss of a row with no path, which is known all the same.
        fails = np.where(service.has_path, np.minimum(fails, 0), 0)
        shares = self._shares(sweep, fails, log_undecided)
        per_year = np.array([self._per_year(sweep), self._per_year_error(sweep, undecided)])

        # A row that is seldom served has lost its digits in `fails`, so it needs the other sweep.
        works = None
        is_mostly_lost = service.is_uncertain & (np.logaddexp(fails, log_undecided) > math.log(0.5))
        if is_mostly_lost.any():
            sweep = self._sweep(_COUNT_SERVED)
            _, works = sweep.values(self.slots)
            self._check_range(works, log_undecided)
            works = np.where(service.has_path, works, -np.inf)
            per_year[0] = np.where(is_mostly_lost, -self._per_year(sweep), per_year[0])

        slack = (self.tape.roundings + 3 * other_roundings(service.network)) * 2.0**-52
        return Served(Intervals.bracket(method, works, fails, log_undecided, slack), per_year, shares)

    def _sweep(self, worth: list[int]) -> Evaluation:
        parts = self.service.parts
        inputs = np.vstack([np.column_stack([parts.p, parts.q]), worth])
        return Evaluation(self.tape, inputs, self.is_extended)

    def _check_range(self, logs: np.ndarray, log_undecided: np.ndarray) -> None:
        is_tiny = np.maximum(logs, log_undecided) < _NEAR_UNDERFLOW
        if not self.is_extended and np.any(self.service.is_uncertain & is_tiny):
            raise _Underflow

    def _shares(self, sweep: Evaluation, fails: np.ndarray, log_undecided: np.ndarray) -> Risks:
        service = self.service
        links = service.parts.edges
        with np.errstate(divide="ignore"):
            log_weights = np.log(service.weights)
        log_most_lost = np.logaddexp.reduce(log_weights + np.logaddexp(fails, log_undecided))
        log_unit = max(float(log_most_lost), _LOG_OF_NOTHING)
        # A row whose outcome is certain owes nothing to a link that is sometimes up. If states were dropped,
        # the tape's slopes for that row are not 0, and have no bound, so it is left out.
        weights = np.where(service.is_uncertain, service.weights, 0) if self.has_dropped else service.weights
        values = links.p * sweep.slopes(self.slots, weights, log_unit)[: len(links.p)]

        # What is undecided is linear in each p and never negative, so its size bounds its slopes.
        log_undecided_sum = np.logaddexp.reduce(log_weights + log_undecided)
        log_odds = links.log_p - np.maximum(links.log_q, _LOG_OF_NOTHING)
        log_errors = log_undecided_sum + np.maximum(log_odds, 0)
        if self.has_dropped:
            # A beam keeps no state in which a link is up that never is, so it cannot tell that link's worth.
            log_errors[links.q == 0] = np.inf

        # The truth lies between 0 and all that is lost while the link is down, and the value is kept there.
        log_most = np.minimum(log_most_lost, links.log_p + np.logaddexp.reduce(log_weights))
        shares = Risks.of(log_unit, np.maximum(values, 0), np.minimum(log_errors, log_most))
        return shares._replace(log_positive=np.minimum(shares.log_positive, log_most))

    def _per_year(self, sweep: Evaluation) -> np.ndarray:
        """(rows,): the sum over the parts of each row's slope, times how often the part goes down."""
        rates = self.service.rates
        if rates is None:
            return np.zeros(len(self.slots))
        return sweep.tangents(np.append(rates, 0), self.slots) * self.service.is_uncertain

    def _per_year_error(self, sweep: Evaluation, undecided: np.ndarray) -> np.ndarray:
        """(rows,): a bound on what the undecided states could add to that sum, or take from it."""
        rates = self.service.rates
        if rates is None or not undecided.any():
            return np.zeros(len(self.slots))
        # With D the undecided mass, a slope is off by D(down) + D(up) at most. That is 2 D + (q - p) dD/dp.
        parts = self.service.parts
        along_slopes = sweep.tangents(np.append(rates * (parts.q - parts.p), 0), self.undecided_slots)
        return 2 * rates.sum() * undecided + along_slopes
