"""Show an `Estimate`: as the fields of a JSON record, and as lines of text with as many digits as are known.

Probabilities are shown from their logs, so that one too small for a float still has its digits.
"""

import math
from operator import itemgetter

import jax
import numpy as np

from reljax._cli.notation import UNKNOWN_TEXT, distinct, number_text, time_unit_for, unknown_within
from reljax._cli.output import Fact, record_of
from reljax._cli.study import Precision
from reljax._estimate.estimate import Estimate, is_loose, show_log
from reljax._estimate.unknown import as_recorded, is_unknown, is_whole_range
from reljax._graph.rates import MINUTES_A_YEAR
from reljax._questions.frequency.result import Frequency
from reljax._questions.polynomial.result import Polynomial
from reljax._types import Value

ESTIMATE_COLUMNS = ("unreliability", "reliability", "rel_error")

# The significant digits of a probability. An exact one gets the most.
_LEAST_DIGITS = 5
_MOST_DIGITS = 12
_DIGITS_OF_A_FLOAT = 15
# A probability that starts with more nines than this is written as 1 minus its complement.
_MOST_NINES = 9
# Below about this log, a float underflows.
_LEAST_LOG_OF_A_FLOAT = -700
# A frequency whose interval spans more than this factor is shown by its ends alone.
_LOOSE_FREQUENCY = 2
# The same for a mean loss.
_LOOSE_MEAN = 3
# The ends of an interval with a smaller relative width would only repeat the four digits of the frequency.
_NEGLIGIBLE_WIDTH = 1e-4


def estimate_record(estimate: Estimate) -> dict[str, Value]:
    return record_of(as_recorded(estimate)) | {"reason": estimate.reason}


def estimate_cells(estimates: Estimate) -> list[list[str]]:
    """For each row of the estimates, the cells of a table under `ESTIMATE_COLUMNS`."""
    return [_cells(jax.tree.map(itemgetter(row), estimates)) for row in range(len(estimates.reliability))]


def _cells(estimate: Estimate) -> list[str]:
    if is_unknown(estimate):
        unreliability = unknown_within(*_ends(estimate.log_unreliability_interval))
        reliability = unknown_within(*_ends(estimate.log_reliability_interval))
    elif is_loose(estimate):
        unreliability = " to ".join(_ends(estimate.log_unreliability_interval))
        reliability = " to ".join(_ends(estimate.log_reliability_interval))
    else:
        unreliability = show_log(estimate.log_unreliability)
        reliability = show_log(estimate.log_reliability, 10)  # it mostly starts with a row of nines
    error = number_text(as_recorded(estimate).rel_error, ".2g")
    if not estimate.converged:
        error += " (not converged)"
    return [unreliability, reliability, error]


def _ends(log_interval: tuple[float, float]) -> list[str]:
    return [show_log(log, 3) for log in log_interval]


def seed_if_sampled(precision: Precision, *results: Estimate | Polynomial) -> int | None:
    """The seed, if any of the results depends on it. Their slopes may be sampled where they are not."""
    is_sampled = any(result.kind == "statistical" or np.any(result.num_samples) for result in results)
    return precision.seed if is_sampled else None


def seed_facts(seed: int | None) -> list[Fact]:
    return [] if seed is None else [("seed", seed)]


def interval_name(estimate: Estimate, confidence: float) -> str:
    """What kind of promise the interval of an estimate that is not exact is."""
    return f"{100 * confidence:g}% interval" if estimate.kind == "statistical" else "certified"


def mean_text(mean: float, interval: tuple[float, float], of_what: str, promise: str | None) -> str:
    """A mean loss, which is NaN if it is unknown. `promise` names its interval, unless it is exact."""
    low, high = interval
    if math.isnan(mean):
        return unknown_within(f"{low:.3g}", f"{high:.3g}")
    if high > _LOOSE_MEAN * low:
        return f"between {low:.3g} and {high:.3g} {of_what}"
    text = f"{mean:.5g} {of_what}"
    return text if promise is None else f"{text}  ({promise}: {low:.5g} to {high:.5g})"


def estimate_facts(estimate: Estimate, confidence: float, frequency: Frequency | None = None) -> list[Fact]:
    """The lines that state one estimate, what it means in a year, and how it was found."""
    facts = _probability_facts(estimate, confidence)
    facts.append(("downtime", _downtime(estimate)))
    if frequency is not None:
        facts.append(("outages", _frequency_in_words(frequency)))
    samples = f", {estimate.num_samples:,} samples" if estimate.num_samples else ""
    facts.append(("method", f"{estimate.method} ({estimate.kind}{samples})"))
    if estimate.reason:
        facts.append(("why", estimate.reason))
    return facts


def _probability_facts(estimate: Estimate, confidence: float) -> list[Fact]:
    digits = _significant_digits(estimate)
    promise = interval_name(estimate, confidence)

    def in_words(logs: tuple[float, float, float], complement_logs: tuple[float, float, float]) -> str:
        log_value, log_low, log_high = logs
        complement, complement_low, complement_high = complement_logs
        # The low end of a probability is 1 minus the high end of its complement.
        value = _probability_text(log_value, complement, digits)
        low = _probability_text(log_low, complement_high, digits)
        high = _probability_text(log_high, complement_low, digits)
        if is_whole_range(estimate):
            return UNKNOWN_TEXT
        if is_unknown(estimate):
            return f"{UNKNOWN_TEXT}, between {low} and {high}  ({promise})"
        if is_loose(estimate):
            return f"between {low} and {high}  ({promise})"
        if estimate.kind == "exact":
            return value
        return f"{value}  ({promise}: {low} to {high})"

    down = (estimate.log_unreliability, *estimate.log_unreliability_interval)
    up = (estimate.log_reliability, *estimate.log_reliability_interval)
    return [("unreliability", in_words(down, up)), ("reliability", in_words(up, down))]


def _significant_digits(estimate: Estimate) -> int:
    """Enough digits to reach two places into the error."""
    if estimate.kind == "exact":
        return _MOST_DIGITS
    rel_error = min(max(estimate.rel_error, 1e-12), 1)  # so that its log is finite
    digits = 2 - math.floor(math.log10(rel_error))
    return min(max(digits, _LEAST_DIGITS), _MOST_DIGITS)


def _probability_text(log_value: float, log_complement: float, digits: int) -> str:
    """A probability with that many significant digits. Near 1, its leading nines do not count among them."""
    if -math.inf < log_complement < math.log(0.1):
        nines = math.floor(-log_complement / math.log(10))
        if nines > _MOST_NINES:
            return f"1 - {show_log(log_complement, digits)}"
        return show_log(log_value, min(digits + nines, _DIGITS_OF_A_FLOAT))
    # An exponent is easier to read than a row of zeros.
    if _LEAST_LOG_OF_A_FLOAT < log_value < math.log(0.01):
        return f"{math.exp(log_value):.{digits - 1}e}"
    return show_log(log_value, digits)


def _downtime(estimate: Estimate) -> str:
    """The unreliability as time a year, in the unit that suits it. A loose estimate gives a range."""
    if is_whole_range(estimate):
        return UNKNOWN_TEXT
    is_range = is_loose(estimate) or is_unknown(estimate)
    logs = estimate.log_unreliability_interval if is_range else (estimate.log_unreliability,)
    unit = time_unit_for(math.exp(logs[-1]) * MINUTES_A_YEAR)
    log_units_a_year = math.log(MINUTES_A_YEAR / unit.minutes)
    times = distinct(show_log(log + log_units_a_year, 4) for log in logs)
    if len(times) == 1:
        return f"{times[0]} {unit.name} a year"
    extent = f"between {' and '.join(times)} {unit.name} a year"
    return f"{UNKNOWN_TEXT}, {extent}" if is_unknown(estimate) else extent


def _frequency_in_words(frequency: Frequency) -> str:
    low, high = frequency.per_year_interval
    if math.isnan(frequency.per_year):
        return f"{UNKNOWN_TEXT}, at most {high:.3g} a year"
    if high > _LOOSE_FREQUENCY * low:
        return f"between {low:.3g} and {high:.3g} a year"
    if not frequency.per_year:
        return "none begin or end"
    text = f"{frequency.per_year:.4g} a year"
    if high - low > _NEGLIGIBLE_WIDTH * frequency.per_year:
        text += f"  ({low:.4g} to {high:.4g})"
    if math.isnan(frequency.mean_outage_hours):
        return text
    return f"{text}, lasting {frequency.mean_outage_hours:.3g} hours on average"
