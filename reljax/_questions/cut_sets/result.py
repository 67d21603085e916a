"""The result of `cut_sets`."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False, repr=False)
class CutSets:
    """Minimal cut sets, likeliest first. `len` gives their number.

    Attributes
    ----------
    links, nodes, groups : tuple of tuples of int
        For each cut set, the positions of its parts in `graph.edges`, `graph.nodes` and `graph.groups`.
    log_probability : (cut sets,) float
        The log of the chance that all those parts are down at once.
    cut_off : tuple of tuples of labels
        For each, the terminals that lose service: those that the first terminal, or the sources, no longer
        reach. If the graph is undirected and names no terminals, the nodes outside the largest piece left.
        Under a criterion, those that are no longer served, and none for a `Custom` one.
    complete : bool
        Whether no likelier cut set was left out, and under `max_order` none at all.
    reason : str
        Why the list ends where it does, and whether it ends within a tie.
    """

    links: tuple[tuple[int, ...], ...]
    nodes: tuple[tuple[int, ...], ...]
    groups: tuple[tuple[int, ...], ...]
    log_probability: np.ndarray
    cut_off: tuple[tuple[Hashable, ...], ...]
    complete: bool
    reason: str

    def __len__(self) -> int:
        return len(self.links)

    def __repr__(self) -> str:
        return f"CutSets({len(self)} cut sets, complete={self.complete})"
