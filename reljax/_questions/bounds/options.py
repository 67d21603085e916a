"""The options objects that `bounds` takes as its `method`."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from reljax._methods.options import Options


@dataclass(frozen=True)
class ProcessOptions(Options):
    """What the two forms of Ball and Provan's process share. `BallProvan` describes the fields."""

    lower: Sequence[int] | None = None
    upper: Sequence[int] | None = None
    hibi: bool = False

    def __post_init__(self) -> None:
        # A tuple can be hashed, and Python's integers cannot overflow as NumPy's would.
        for name in ("lower", "upper"):
            values = getattr(self, name)
            if values is not None:
                object.__setattr__(self, name, tuple(map(operator.index, values)))


@dataclass(frozen=True)
class BallProvan(ProcessOptions):
    """The Ball-Provan process.

    Attributes
    ----------
    lower, upper : sequence of int, optional
        Bounds that you know on each entry of the H-vector. The result is valid only if they are.
    hibi : bool
        Also use H[d - i] >= H[i], which can tighten the upper bound.

    References
    ----------
    Brown, Colbourn and Nowakowski, Chip firing and all-terminal network reliability bounds, 2009, section 2.
    """

    name: ClassVar[str] = "ball_provan"


@dataclass(frozen=True)
class ClementsLindstrom(ProcessOptions):
    """The process of `BallProvan`, with its options, where node degrees cap the exponents. Never looser.

    References
    ----------
    Brown, Colbourn and Nowakowski, Chip firing and all-terminal network reliability bounds, 2009, section
    3.1.
    """

    name: ClassVar[str] = "clements_lindstrom"


@dataclass(frozen=True)
class Bcn(Options):
    """The last two algorithms of Brown, Colbourn and Nowakowski. Not proved.

    Attributes
    ----------
    published : bool
        Leave out the guards, to reproduce the paper. The result is then known to be wrong on some graphs.

    References
    ----------
    Brown, Colbourn and Nowakowski, Chip firing and all-terminal network reliability bounds, 2009, section
    3.3.
    """

    published: bool = False
    name: ClassVar[str] = "bcn"
