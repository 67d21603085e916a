"""What a command works on: a network, the question that is asked of it, and the settings.

A `Study` is plain data. It names files and nodes, and holds no graph and no array, so it can be compared,
copied with changes, and built without a command line:

>>> study = Study(
...     network=NetworkInput("topohub:sndlib/abilene"),
...     failures=FailureInput(p_fail=0.01),
...     question=Query(sources=("NYCMng",)),
...     precision=Precision(seed=0),
... )

On the command line, a flag fills the field of its name, and a flag that is not given leaves the field's
default. A study file gives the values of flags, and so a command takes those for which it has one.
"""

import secrets
from dataclasses import dataclass, field, fields

import numpy as np

from reljax._formats.source import Settings
from reljax._formats.study.failures import FailureInput
from reljax._types import Value


@dataclass(frozen=True)
class NetworkInput:
    """Where the network comes from, and how to read it. These are the arguments of `read`."""

    source: str  # a path, "-" for standard input, or a TopoHub name
    format: str | None = None
    reading: Settings = field(default_factory=Settings)
    largest_component: bool = False


@dataclass(frozen=True)
class Query:
    """Which nodes must be served, and from where.

    Without sources, the terminals must be connected to each other. With sources, each terminal must be fed by
    at least one of them. A node is given by its id or its name, and one string may list several with commas.
    """

    terminals: tuple[str, ...] | None = None  # None takes those of the file, or else all nodes
    sources: tuple[str, ...] | None = None  # None asks about no sources, and () takes those of the file
    allowed_downtime: float | None = None  # 1 minus the availability of --sla


@dataclass(frozen=True)
class CriterionInput:
    """What it takes to serve a node or a pair. With none of these, any path that is up will do."""

    max_hops: int | None = None
    max_km: float | None = None
    stretch: float | None = None
    slack_km: float | None = None
    protected: bool | None = None
    paths: str | None = None  # the file of a table of paths, which implies `protected`
    path_sheet: str | None = None
    flow: bool | float | str | None = None  # True for all the demand, an amount, or a text such as "90%"


class _DrawnSeed(int):
    """A seed that can be told from one that the user gave."""


def _drawn_seed() -> int:
    return _DrawnSeed(secrets.randbelow(2**31))


@dataclass(frozen=True)
class Precision:
    """How the answer is computed, and how precise it must be. The fields mean what they do for the drivers.

    A seed is drawn if none is given, so that every study can be repeated exactly.
    """

    method: str = "auto"
    rtol: float = 0.01
    confidence: float = 0.95
    max_seconds: float | None = None
    seed: int = field(default_factory=_drawn_seed)
    atol: float = 1e-9  # for `outages`, `pairwise` and `outage_size`
    stopping: str = "interval"  # for `solve`

    def driver_options(self) -> dict[str, Value]:
        """The keyword arguments that every driver with a method takes."""
        # These are the two words of jax.random.key(seed), made here because that call would compile.
        key = np.array(divmod(self.seed, 2**32), np.uint32)
        return {
            "method": self.method,
            "rtol": self.rtol,
            "confidence": self.confidence,
            "max_seconds": self.max_seconds,
            "key": key,
        }


@dataclass(frozen=True)
class Investment:
    """Which links could be added, what may be spent on them, and what they should lower."""

    budget: float | None = None  # a number of links, if the candidates have no costs
    candidates: str | None = None  # the path of a table; None takes those of `upgrades`
    candidate_sheet: str | None = None
    objective: str | None = None  # None chooses it by the question


@dataclass(frozen=True)
class Study:
    """A network, the question that is asked of it, and the settings."""

    network: NetworkInput
    failures: FailureInput = field(default_factory=FailureInput)
    question: Query = field(default_factory=Query)
    criterion: CriterionInput = field(default_factory=CriterionInput)
    precision: Precision = field(default_factory=Precision)
    investment: Investment = field(default_factory=Investment)
    file: str | None = None  # the study file that it comes from, if any

    def stated_values(self) -> dict[str, Value]:
        """The fields of all its parts that differ from their defaults, by their names."""
        values = {}
        for part in (
            self.network,
            self.network.reading,
            self.failures,
            self.question,
            self.criterion,
            self.precision,
            self.investment,
        ):
            for each in fields(part):
                value = getattr(part, each.name)
                if value != each.default and not isinstance(value, Settings | _DrawnSeed):
                    values[each.name] = value
        return values
