"""The chances of many nodes or pairs not to be served, as a driver carries them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from reljax._estimate.estimate import Estimate, Summary, estimate_of
from reljax._estimate.interval import KINDS
from reljax._estimate.moments import finite, log_complement
from reljax._graph.host_data import HostData

EXACT, CERTIFIED, STATISTICAL = range(3)  # positions in KINDS
_SWAPPED = [0, 2, 1]  # a value and its ends, for the complement


class Shares(NamedTuple):
    """(links,): p times the derivative of the rows' weighted sum, and its error, over exp(`log_unit`)."""

    log_unit: float
    values: np.ndarray
    errors: np.ndarray

    def over(self, log_unit: float) -> "Shares":
        factor = math.exp(min(self.log_unit - log_unit, 600))
        return Shares(log_unit, factor * self.values, factor * self.errors)

    def plus(self, other: "Shares") -> "Shares":
        a, b = (each.over(max(self.log_unit, other.log_unit)) for each in (self, other))
        return Shares(a.log_unit, a.values + b.values, a.errors + b.errors)

    @property
    def log_error(self) -> float:
        return self.log_unit + math.log(worst) if (worst := self.errors.max(initial=0)) else -math.inf


@dataclass(frozen=True)
class Rows:
    """The last axis of each array is the rows'. An error is a standard error or a certified half-width."""

    works: np.ndarray  # (3, rows) logs: the value, the low end and the high end
    fails: np.ndarray
    log_error: np.ndarray
    kinds: np.ndarray
    methods: np.ndarray  # of objects: the name of the one that gave each
    num_samples: np.ndarray
    per_year: np.ndarray  # (2, rows): how often it loses service, and the error of that
    shares: Shares

    @classmethod
    @np.errstate(all="ignore")
    def bracketed(
        cls,
        method: str,
        works: np.ndarray | None,
        fails: np.ndarray,
        undecided: np.ndarray,
        slack: float,
        per_year: np.ndarray,
        shares: Shares,
    ) -> "Rows":
        """From the logs of lower bounds that are right to a relative `slack`, and of a bound on the rest."""
        works = log_complement(np.minimum(np.logaddexp(fails, undecided), 0), np) if works is None else works
        is_exact, is_failure = undecided == -np.inf, fails <= works
        small, large = np.where(is_failure, [fails, works], [works, fails])
        outward = np.where(is_exact, 0, slack * (1 + abs(finite(small, np)) / 100))
        high = np.minimum(
            np.logaddexp(small, undecided) + outward, log_complement(np.minimum(large - slack, 0), np)
        )
        # What is undecided is shared out in proportion to what was found.
        value = np.where(large > -np.inf, small - np.minimum(np.logaddexp(small, large), 0), -math.log(2))
        ends = np.where(is_exact, small, [np.minimum(value, high), small - outward, high])
        rest = log_complement(ends, np)[_SWAPPED]
        kinds, methods = np.where(is_exact, EXACT, CERTIFIED), np.full(len(small), method, object)
        sides = np.where(is_failure, rest, ends), np.where(is_failure, ends, rest)
        return cls(
            *sides, _log_half_width(ends), kinds, methods, np.zeros(len(small), np.int64), per_year, shares
        )

    @classmethod
    def unknown(cls, count: int, num_links: int, weight: float) -> "Rows":
        nothing = np.full(count, -np.inf)
        shares = Shares(0.0, np.zeros(num_links), np.full(num_links, weight))
        return cls.bracketed(
            "none", nothing, nothing, np.zeros(count), 0, np.tile([[0], [np.inf]], count), shares
        )

    @property
    def smaller(self) -> np.ndarray:
        return np.where(self.fails[0] <= self.works[0], self.fails, self.works)

    @np.errstate(all="ignore")
    def log_tolerances(self, rtol: float, atol: float) -> np.ndarray:
        return np.maximum(self.smaller[0] + math.log(rtol), np.log(atol))

    @np.errstate(all="ignore")
    def log_shortfalls(self, rtol: float, atol: float) -> np.ndarray:
        """By how much each interval is too wide.

        A bracket's value can lie at its end, so all of it counts.
        """
        width = _log_half_width(self.smaller) + math.log(2) * (self.kinds == CERTIFIED)
        return np.where(width > -np.inf, width - self.log_tolerances(rtol, atol), -np.inf)

    def where(self, mask: np.ndarray, other: "Rows") -> "Rows":
        """With the chances of the `other` in those rows."""
        names = "works", "fails", "log_error", "kinds", "methods", "num_samples"
        return replace(
            self, **{name: np.where(mask, getattr(other, name), getattr(self, name)) for name in names}
        )

    def best_of(self, other: "Rows") -> "Rows":
        """Each number from the one that knows it better. No sample may contradict the bounds of this one."""
        is_apart = (other.fails[1] > self.fails[2]) | (other.works[1] > self.works[2])
        is_apart &= (other.kinds == STATISTICAL) & (self.kinds < STATISTICAL)
        is_narrower = _log_half_width(other.smaller) < _log_half_width(self.smaller)
        return replace(
            self.where(is_narrower & ~is_apart, other),
            per_year=np.where(other.per_year[1] <= self.per_year[1], other.per_year, self.per_year),
            shares=min(other.shares, self.shares, key=lambda shares: shares.log_error),
        )

    @classmethod
    def gathered(cls, pieces: Sequence["Rows"], order: np.ndarray) -> "Rows":
        """Their rows in one, where row i is number order[i] of them all."""
        names = "works", "fails", "log_error", "kinds", "methods", "num_samples", "per_year"
        columns = {
            name: np.concatenate([getattr(x, name) for x in pieces], axis=-1)[..., order] for name in names
        }
        return cls(**columns, shares=reduce(Shares.plus, (piece.shares for piece in pieces)))

    @np.errstate(all="ignore")
    def estimate(self, converged: np.ndarray, reason: str) -> Estimate:
        rel_error = np.where(self.log_error > -np.inf, np.exp(self.log_error - self.smaller[0]), 0)
        works, fails = np.exp(self.works), np.exp(self.fails)
        for side in (works, fails):  # rounding to float64 must not narrow an interval
            side[1:] = np.where(self.kinds == EXACT, side[1:], np.nextafter(side[1:], [[0], [1]]))
        names = set(self.methods[self.kinds > EXACT]) or set(self.methods) - {"none"} or {"exact"}
        kind, summary = KINDS[self.kinds.max()], Summary(self.works, self.fails, rel_error, converged)
        result = estimate_of(works, fails, summary, self.num_samples, kind, "+".join(sorted(names)))
        return replace(result, _reason=HostData(reason))


@np.errstate(all="ignore")
def _log_half_width(logs: np.ndarray) -> np.ndarray:
    return np.where(logs[2] > logs[1], logs[2] + log_complement(logs[1] - logs[2], np) - math.log(2), -np.inf)
