"""The result of `upgrades`."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from reljax._graph.graph import Graph


@dataclass(frozen=True, eq=False, repr=False)
class Upgrades:
    """Which links to add.

    Attributes
    ----------
    chosen : tuple of int
        Positions in `candidates`, in the order in which to build them.
    candidates : tuple of (label, label, p_fail)
    costs : (candidates,) float
    values : (chosen + 1,) float
        The objective before, and after each. Each is a full evaluation of the network with those links.
        It is NaN if that evaluation stopped with the value unknown.
    intervals : (chosen + 1, 2) float
        The low and high ends of each value.
    objective : str
    graph : Graph
        With the chosen links after its own.
    converged : bool
        Whether every value met `rtol`, and the search was not cut short by `max_seconds`.
    exhaustive : bool
        Whether every choice within the budget was tried. Otherwise a better one may exist.
    """

    chosen: tuple[int, ...]
    candidates: tuple[tuple[Hashable, Hashable, float], ...]
    costs: np.ndarray
    values: np.ndarray
    intervals: np.ndarray
    objective: str
    graph: Graph
    converged: bool
    exhaustive: bool

    def __repr__(self) -> str:
        before, after = ("unknown" if np.isnan(value) else f"{value:.4g}" for value in self.values[[0, -1]])
        change = f"{self.objective} {before} to {after}"
        return f"Upgrades({len(self.chosen)} of {len(self.candidates)} candidates, {change})"
