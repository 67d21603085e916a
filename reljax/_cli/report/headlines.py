"""The few large figures at the top of the report, each with a line on what it means and how sure it is."""

import math
from typing import NamedTuple

import numpy as np

from reljax._cli.notation import UNKNOWN_TEXT, distinct
from reljax._cli.report.figures import distinct_times, number, time_a_year
from reljax._cli.report.findings import Findings
from reljax._estimate.estimate import Estimate, is_loose, show_log
from reljax._estimate.unknown import is_unknown
from reljax._questions.frequency.result import Frequency
from reljax._questions.outages.result import Outages

# A figure whose interval spans more than such a factor is shown as a range, and not as one number.
_LOOSE_UNSERVED = 1.1
_LOOSE_FREQUENCY = 1.2
# Below this many interruptions a year, the years between two of them are easier to grasp.
_RARE_PER_YEAR = 0.5
# Below this unreliability, a percentage would have too many nines to count.
_LEAST_UNRELIABILITY_IN_PERCENT = 1e-10


class Headline(NamedTuple):
    name: str
    value: str
    detail: str


def headlines(findings: Findings) -> list[Headline]:
    confidence = findings.loaded.study.precision.confidence
    is_about_demand = findings.loaded.is_about_demand
    listed = []
    if is_about_demand and findings.outages is not None:
        listed.append(_unserved_time(findings.outages, confidence))
    listed.append(_availability(findings.estimate, is_about_demand))
    listed.append(_downtime(findings.estimate, is_about_demand, confidence))
    if findings.frequency is not None:
        listed.append(_interruptions(findings.frequency))
    return listed


def _unserved_time(outages: Outages, confidence: float) -> Headline:
    low, high = outages.unserved_interval
    if math.isnan(outages.unserved):
        value = UNKNOWN_TEXT
    elif high > _LOOSE_UNSERVED * low:
        value = f"{time_a_year(low)} to {time_a_year(high)}"
    else:
        value = time_a_year(outages.unserved)
    certainty = _certainty(outages.estimate, outages.unserved_interval, confidence)
    return Headline("Unserved time a year", value, f"For the average unit of demand. {certainty}")


def _availability(estimate: Estimate, is_about_demand: bool) -> Headline:
    # The highest unreliability gives the lowest availability.
    logs = reversed(_log_unreliabilities_to_show(estimate))
    value = " to ".join(_availability_text(log) for log in logs)
    if is_unknown(estimate):
        value = UNKNOWN_TEXT
    when = "in which every node is served" if is_about_demand else "without an interruption"
    return Headline("Availability", value, f"The share of the time {when}.")


def _downtime(estimate: Estimate, is_about_demand: bool, confidence: float) -> Headline:
    value = " to ".join(time_a_year(math.exp(log)) for log in _log_unreliabilities_to_show(estimate))
    if is_unknown(estimate):
        value = UNKNOWN_TEXT
    detail = _certainty(estimate, estimate.unreliability_interval, confidence)
    if is_about_demand:
        detail = f"While some node is not served. {detail}"
    return Headline("Downtime a year", value, detail)


def _log_unreliabilities_to_show(estimate: Estimate) -> list[float]:
    """The one value, or the low and high ends if it is not known as precisely as was asked."""
    if is_loose(estimate) or not estimate.converged:
        return list(estimate.log_unreliability_interval)
    return [estimate.log_unreliability]


def _availability_text(log_unreliability: float) -> str:
    """A percentage, with enough decimals to show about two digits after its nines."""
    if log_unreliability == -math.inf:
        return "100.0%"
    unreliability = math.exp(log_unreliability)
    if unreliability < _LEAST_UNRELIABILITY_IN_PERCENT:
        return f"1 − {show_log(log_unreliability, 2)}"
    decimals = max(math.ceil(-math.log10(unreliability)), 1)
    return f"{100 * (1 - unreliability):.{decimals}f}%"


def _certainty(estimate: Estimate, interval: tuple[float, float], confidence: float) -> str:
    """How sure a share of the year is. `interval` holds it, and `estimate` tells how it was found."""
    if estimate.kind == "exact":
        return "Exact for this model."
    if distinct_times(interval) == distinct_times([0, 1]):
        return "The run stopped before it had found anything."
    if estimate.kind == "certified":
        promise = "Certified"
    else:
        promise = f"Sampled, and with {100 * confidence:g}% confidence"

    ends = distinct_times(interval)
    extent = "to the digits shown" if len(ends) == 1 else f"between {' and '.join(ends)}"
    text = f"{promise} {extent}."
    if not np.all(estimate.converged):
        text += " The run stopped short of the precision that was asked for."
    return text


def _interruptions(frequency: Frequency) -> Headline:
    low, high = frequency.per_year_interval
    ends = distinct([number(low), number(high)])
    detail = "Right to the digits shown." if len(ends) == 1 else f"Between {' and '.join(ends)}."

    if math.isnan(frequency.per_year):
        value = UNKNOWN_TEXT
    elif high > _LOOSE_FREQUENCY * low:
        # The length of an interruption and the time between two would be as loose, so they are not given.
        value = f"{number(low)} to {number(high)}"
    else:
        value = number(frequency.per_year)
        if high > 0 and not math.isnan(frequency.mean_outage_hours):
            detail += f" One lasts {number(frequency.mean_outage_hours)} hours on average."
        if 0 < frequency.per_year < _RARE_PER_YEAR:
            detail += f" It comes once in {number(1 / frequency.per_year)} years."
    return Headline("Interruptions a year", value, detail)
