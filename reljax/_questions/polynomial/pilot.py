"""How method "auto" shares the counts among the samplers.

Top-down is precise for the counts with many working edges, and bottom-up for those near the spanning trees.
Harris and Sullivan switch between them by asymptotic bounds, which at real sizes switch in the wrong place.
So here a short pilot run of each measures its variances, and the counts are split where the total cost is
least. If no split has variances that the pilots could measure, "smc" takes the counts that are hard for
top-down.

The runs that are chosen draw from fresh streams, so the choice adds no bias. The samples of a pilot reach the
result only if time runs out first.
"""

from collections.abc import Iterator

import numpy as np

from reljax._questions.polynomial.options import BottomUp, CoefficientSampler, Smc, TopDown
from reljax._questions.polynomial.runs import CoefficientRun, Sampling
from reljax._structure.deadline import OutOfTime

_TOP_DOWN_PILOT_SAMPLES = 2048
_BOTTOM_UP_PILOT_SAMPLES = 256  # fewer, since each costs far more
_LONGEST_PILOT = 4  # modelled seconds, for bottom-up
_MEASURABLE = 20  # a pilot measures a relative variance up to its number of samples over this
_EASY_VARIANCE = 4  # a count whose relative variance under top-down is at most this needs no other sampler

# Each run has its own stream of random numbers.
NAMED_SAMPLER_STREAM = 0
_TOP_DOWN_PILOT_STREAM = 1
_BOTTOM_UP_PILOT_STREAM = 2
_UPPER_STREAM = 3
_LOWER_STREAM = 4


def automatic_runs(sampling: Sampling) -> Iterator[list[CoefficientRun]]:
    """Yields top-down's pilot before it starts, and then the runs that are chosen, unless time has run out.

    So the caller holds the pilot, and can fall back on its samples if the choice is cut off.
    """
    sampling.use_closed_forms()
    is_open = ~sampling.known.mask
    pilot = CoefficientRun(sampling, TopDown(), is_open, _TOP_DOWN_PILOT_STREAM)
    yield [pilot]

    # To serve the counts from t up, top-down must overcome the worst variance among them.
    variances = _pilot_variances(pilot, _TOP_DOWN_PILOT_SAMPLES)
    worst_from = np.maximum.accumulate(variances[::-1])[::-1]
    is_hard = is_open & (worst_from > _EASY_VARIANCE)
    if not is_hard.any():
        yield [CoefficientRun(sampling, TopDown(), is_open, _UPPER_STREAM)]
        return
    if sampling.settings.seconds_left <= 0:
        return

    split = _cheapest_split(sampling, is_hard, worst_from * pilot.sample_seconds())
    lower_method: CoefficientSampler = BottomUp()
    if split is not None:
        is_lower = sampling.t <= split
    else:
        is_lower = is_hard
        if not sampling.is_wide:  # "smc" has no wide form
            lower_method = Smc()
    lower = CoefficientRun(sampling, lower_method, is_lower, _LOWER_STREAM)
    # Otherwise the pilot keeps the time that is left.
    if lower.has_time_for_a_round():
        yield [lower, CoefficientRun(sampling, TopDown(), ~is_lower, _UPPER_STREAM)]


def _cheapest_split(sampling: Sampling, is_hard: np.ndarray, top_down_costs: np.ndarray) -> int | None:
    """The last count for bottom-up to take, or None if its pilot is too slow or no split can be measured.

    A cost is a relative variance times the seconds of a sample, to which the time for any `rtol` is
    proportional. `top_down_costs` has that of the counts from each t up.
    """
    pilot = CoefficientRun(sampling, BottomUp(), is_hard, _BOTTOM_UP_PILOT_STREAM)
    pilot_seconds = _BOTTOM_UP_PILOT_SAMPLES * pilot.sample_seconds()
    if pilot_seconds >= min(_LONGEST_PILOT, sampling.settings.seconds_left):
        return None
    worst_up_to = np.maximum.accumulate(_pilot_variances(pilot, _BOTTOM_UP_PILOT_SAMPLES))
    costs_up_to = worst_up_to * pilot.sample_seconds(sampling.t)
    costs_above = np.append(top_down_costs[1:], 0)
    totals = np.where(sampling.t <= pilot.highest, costs_up_to + costs_above, np.inf)
    return int(np.argmin(totals)) if np.isfinite(totals.min()) else None


def _pilot_variances(pilot: CoefficientRun, samples: int) -> np.ndarray:
    """Run a pilot, and return each count's relative variance in one sample.

    It is 0 for the counts that the pilot does not want, and infinite where it is too large to measure.
    """
    while pilot.num_samples < samples:
        if pilot.num_samples and pilot.sampling.settings.seconds_left <= 0:
            raise OutOfTime  # no round starts after the deadline
        pilot.grow(samples - pilot.num_samples)
    variances = np.where(pilot.wanted, pilot.batches.rel_error(np) ** 2 * pilot.num_samples, 0)
    return np.where(variances * _MEASURABLE <= pilot.num_samples, variances, np.inf)
