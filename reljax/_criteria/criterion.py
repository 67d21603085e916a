"""What every criterion gives, and the checks that they share."""

import math
import numbers
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from reljax._criteria.connections import Connections
from reljax._criteria.structure import StructureFunction
from reljax._graph.graph import Graph, ends_of, labels_of, model_of


class NewLinks(NamedTuple):
    """What `upgrades` must know of a criterion."""

    fields: tuple[str, ...]  # that each new link needs a value of
    may_harm: bool  # whether one can make things worse
    twin_stands_in: bool  # whether a second link beside a present one is as good as that, and no better


class Criterion(ABC):
    """Base of the objects that users pass as `criterion`."""

    @abstractmethod
    def _bound(self, graph: Graph, connections: Connections) -> StructureFunction:
        """The criterion on that graph. It raises if the graph lacks what it needs."""

    @abstractmethod
    def _with_new_links(self, graph: Graph) -> NewLinks:
        """How links that are added to that graph act on it. It raises if it cannot take any."""

    @abstractmethod
    def __str__(self) -> str:
        """What it takes to be served, in words that can follow "It works if"."""


def structure_function(criterion: Criterion, graph: Graph, connections: Connections) -> StructureFunction:
    """A user's `criterion`, checked and bound."""
    return checked_criterion(criterion)._bound(graph, connections)


def checked_criterion(criterion: object) -> Criterion:
    if not isinstance(criterion, Criterion):
        advice = (
            "Custom(function)"
            if callable(criterion) and not isinstance(criterion, type)
            else "Within(hops=5)"
        )
        raise TypeError(
            f"criterion is {criterion!r:.60}, but must be None or an object such as reljax.{advice}"
        )
    return criterion


def require_order(terminals: object) -> None:
    """Which comes first decides the answer, and a set has no first."""
    if isinstance(terminals, set | frozenset):
        raise TypeError(
            "under a criterion the first terminal serves the others, so give them as a list, not a set"
        )


def require_at_least(criterion: Criterion, name: str, least: float) -> None:
    """That field must be None, or a finite number from `least` up. It is stored as a Python number."""
    value = getattr(criterion, name)
    if getattr(value, "ndim", None) == 0:
        value = value.item()
        object.__setattr__(criterion, name, value)
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if value is not None and not (is_number and least <= value < math.inf):
        raise ValueError(
            f"{type(criterion).__name__}({name}={value!r}): {name} must be a finite number from {least} up"
        )


def lengths_km(graph: Graph, needed_by: str) -> np.ndarray:
    """(links,): the graph's lengths, of which none may be unknown."""
    labels = labels_of(graph)
    labels.require_sound("length_km")
    lengths = model_of(graph).get("length_km")
    if lengths is None:
        raise ValueError(
            f"{needed_by} needs the lengths of the links, and the graph has none; give them in a column "
            "length_km or with graph.replace(length_km=...), or limit the hops" + labels.notes_on("length")
        )
    unknown = np.flatnonzero(np.isnan(lengths))
    if len(unknown):
        tail, head = map(labels.describe, ends_of(graph)[unknown[0]].tolist())
        raise ValueError(
            f"{needed_by} needs the length of every link, but {len(unknown):,} have none, such as {tail} - "
            f"{head}; fill them in, or give them one with --missing-length-km"
        )
    return lengths


def unit_for(largest: float, bits: int) -> float:
    """The finest power of two in whose multiples `largest` takes at most so many bits."""
    _, exponent = math.frexp(largest)
    return math.ldexp(1, max(exponent - bits, -1074))
