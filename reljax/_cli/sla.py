"""`--sla`: which rows miss a promised availability on average, and each one's chance to miss it in a year."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reljax._cli.notation import UNKNOWN_TEXT, number_text
from reljax._cli.output import Fact
from reljax._estimate.estimate import is_loose
from reljax._estimate.unknown import as_recorded, nan_where
from reljax._formats.study.writing import availability_text
from reljax._graph.rates import MINUTES_A_YEAR
from reljax._questions.outages.result import Outages
from reljax._types import Value

_MISSES = "misses"
_MEETS = "meets"
_UNDECIDED = "undecided"
_ROUNDING = 1e-9  # a row that is over the limit by no more than this share of it just meets it


@dataclass(frozen=True)
class SlaCheck:
    outages: Outages
    limit: float  # the share of the time for which a row may be down

    @property
    def _minutes(self) -> float:
        return self.limit * MINUTES_A_YEAR

    @cached_property
    def verdicts(self) -> np.ndarray:
        """(rows,) str: about the long-run average. A row whose interval holds the limit is undecided."""
        # In logs, as a chance that underflows still misses a limit of 0.
        log_low, log_high = map(np.asarray, self.outages.estimate.log_unreliability_interval)
        log_limit = math.log(self.limit) + _ROUNDING if self.limit else -math.inf
        return np.select([log_low > log_limit, log_high <= log_limit], [_MISSES, _MEETS], _UNDECIDED)

    @cached_property
    def chances(self) -> np.ndarray | None:
        """(rows,): to miss in one year, with NaN where that is unknown. None without repair times."""
        if self.outages.per_year is None:
            return None
        has_no_value = np.isnan(as_recorded(self.outages.estimate).unreliability)
        return nan_where(has_no_value, self.outages.chance_over(self._minutes))

    def facts(self) -> list[Fact]:
        percent = availability_text(self.limit, scale=100)
        num_missing = np.count_nonzero(self.verdicts == _MISSES)
        text = (
            f"{percent}% allows {self._minutes:.4g} minutes a year; "
            f"missed on average by {num_missing:,} of the {len(self.verdicts):,} rows"
        )
        if num_undecided := np.count_nonzero(self.verdicts == _UNDECIDED):
            text += f", and {num_undecided:,} undecided, with the limit inside the interval"
        if self.chances is None:
            about_a_year = (
                "its chance needs a repair time for every part that can fail, as --repair-hours, "
                "--node-repair-hours and --group-repair-hours give"
            )
        else:
            about_a_year = "its chance takes the outages as a Poisson stream, of exponential lengths"
        return [("sla", text), ("a bad year", about_a_year)]

    def text_columns(self, rows: np.ndarray) -> dict[str, list[str]]:
        columns = {"on average": self.verdicts[rows].tolist()}
        if self.chances is not None:
            # The middle of a loose interval is no ground for a chance, but its top is for a bound.
            has_value = ~is_loose(self.outages.estimate) & ~np.isnan(self.chances)
            _, highs = self.outages.estimate.unreliability_interval
            columns["chance to miss in a year"] = [
                number_text(self.chances[row], ".3g") if has_value[row] else self._bound_text(highs[row])
                for row in rows
            ]
        return columns

    def _bound_text(self, most_unreliability: float) -> str:
        """By Markov's inequality, which holds whatever the outages are like."""
        if most_unreliability >= self.limit:
            return UNKNOWN_TEXT
        return f"at most {most_unreliability / self.limit:.2g}"

    def csv_columns(self) -> dict[str, np.ndarray]:
        columns = {"sla_on_average": self.verdicts}
        if self.chances is not None:
            columns["sla_chance_to_miss"] = self.chances
        return columns

    def record(self) -> dict[str, Value]:
        return {
            "availability": 1 - self.limit,
            "minutes_a_year": self._minutes,
            "on_average": self.verdicts,
            "chance_to_miss": self.chances,
        }
