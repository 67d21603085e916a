"""What the runs of this folder are given, and what they share."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from reljax._criteria.structure import StateFunction
from reljax._estimate.intervals import Intervals
from reljax._estimate.served import Risks, Served, unknown_per_year
from reljax._graph.parts import Parts
from reljax._runs.run import SteppedRun
from reljax._runs.settings import RunSettings

_ROUNDINGS_A_PART = 200  # of a log that is up to 100 in size; `Intervals.bracket` allows for larger ones
NO_PART = -1  # fills up a list of the parts that a state flips


@dataclass(frozen=True, eq=False)
class RowsTask:
    """For each row of a structure function, the chance that it fails."""

    structure: StateFunction
    parts: Parts  # the links, every node, and the groups
    weights: np.ndarray | None = None  # (rows,): each one's share in the risks. None if those are not wanted
    rates: np.ndarray | None = None  # (parts,): how often each goes down in a year. It needs the weights

    @property
    def num_rows(self) -> int:
        return self.structure.num_rows

    @cached_property
    def varies(self) -> np.ndarray:
        """(parts,): whether each is sometimes up and sometimes down."""
        return (self.parts.log_p > -np.inf) & (self.parts.log_q > -np.inf)

    @cached_property
    def usually_down(self) -> np.ndarray:
        """(parts,): the likeliest state."""
        return self.parts.log_p > self.parts.log_q

    @cached_property
    @np.errstate(invalid="ignore")
    def log_odds(self) -> np.ndarray:
        """(parts,): log(p / q), or -inf for one that does not vary."""
        return np.where(self.varies, self.parts.log_p - self.parts.log_q, -np.inf)

    @cached_property
    def repair_rates(self) -> np.ndarray:
        """(parts,): the rates over p, which turn a row's risks into its outages a year."""
        if self.rates is None:
            return np.zeros(len(self.parts.p))
        return self.rates / np.where(self.parts.p > 0, self.parts.p, 1)

    def slack(self, more_roundings: int = 0) -> float:
        """A bound on the relative error of a sum of chances, each a product over the parts."""
        return (_ROUNDINGS_A_PART * (np.count_nonzero(self.varies) + 1) + more_roundings) * 2.0**-52

    def unknown(self) -> Served:
        count = self.num_rows
        return Served(Intervals.unknown(count), unknown_per_year(count), Risks.unknown(self.parts, 1))

    def with_sound_errors(self, risks: Risks) -> Risks:
        """No slope is over 1. A part that is never up shows nothing of its worth, so that is its error."""
        most = self.parts.log_p + math.log(1 if self.structure.is_monotone else 2)
        log_errors = np.where(self.varies, np.minimum(risks.log_errors, most), self.parts.log_p)
        return risks._replace(log_errors=log_errors)


class RowGoal(Protocol):
    """How precise the rows must be. It may be tightened between two rounds."""

    rtol: float
    atol: float

    def short_rows(self) -> np.ndarray:
        """(rows,): the mask of those that no method has yet made precise."""


class RowsRun(SteppedRun[Served]):
    """A run that counts its modelled time, and gives way once it has had as much as its patience."""

    def __init__(self, task: RowsTask, settings: RunSettings, goal: RowGoal) -> None:
        self.task = task
        self.settings = settings
        self.goal = goal

    @property
    @abstractmethod
    def seconds(self) -> float:
        """Modelled, over all its turns."""

    def is_too_slow(self, shrink: float, seconds: float) -> bool:
        return self.seconds > seconds
