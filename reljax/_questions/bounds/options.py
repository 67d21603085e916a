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
        Bounds that you know on each entry of the H-vector, H[0] to H[d], where d is the number of links less
        that of a spanning tree. The result is valid only if they are. The H-vectors of an earlier result
        bound the polynomial and not single entries, so they will not do.
    hibi : bool
        Also use H[d - i] >= H[i] for i <= d / 2, which can tighten the upper bound.

    References
    ----------
    Brown, Colbourn and Nowakowski, Chip firing and all-terminal network reliability bounds, 2009, section 2.
    """

    name: ClassVar[str] = "ball_provan"


@dataclass(frozen=True)
class ClementsLindstrom(ProcessOptions):
    """The process of `BallProvan`, with its options, made tighter by the degrees of the nodes. Never looser.

    The H-vector counts monomials, and a node's degree caps the exponent of its variable.

    References
    ----------
    Brown, Colbourn and Nowakowski, Chip firing and all-terminal network reliability bounds, 2009, section
    3.1.
    """

    name: ClassVar[str] = "clements_lindstrom"


@dataclass(frozen=True)
class Bcn(Options):
    """Algorithms 3.10 and 3.11 of Brown, Colbourn and Nowakowski. They are not proved to give bounds.

    Attributes
    ----------
    published : bool
        By default the entries are capped, and `ClementsLindstrom` takes over where the paper's form is
        suspect. True leaves that out, to reproduce the paper, and is known to be wrong on some graphs.

    References
    ----------
    Brown, Colbourn and Nowakowski, Chip firing and all-terminal network reliability bounds, 2009, section
    3.3.
    """

    published: bool = False
    name: ClassVar[str] = "bcn"
