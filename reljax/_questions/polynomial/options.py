"""The options objects of the polynomial samplers, and their defaults.

Each is registered as a static pytree, so that it can be an argument of a compiled function.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from jax.tree_util import register_static

from reljax._methods.options import Options, require_choice, require_positive
from reljax._methods.scope import Refusal
from reljax._questions.polynomial import exponents
from reljax._types import MethodLike

_RHO_DEGREES = 3, 50  # the range of average degrees for which the default rho is worked out


@register_static
@dataclass(frozen=True)
class TopDown(Options):
    """Remove edges from the whole graph. Best for many working edges.

    Attributes
    ----------
    form : {"nonbridge", "simple"}
        "nonbridge" removes a random non-bridge at each step. "simple" tests whether a random edge set
        connects, and is what runs for a subset of terminals.

    References
    ----------
    Harris and Sullivan, APPROX/RANDOM 2015, section 3.1.
    """

    form: str = "nonbridge"
    name: ClassVar[str] = "top_down"

    def __post_init__(self) -> None:
        require_choice(self, "form", ("nonbridge", "simple"))


@dataclass(frozen=True)
class _Weighted(Options):
    """What the samplers with a bottom-up part share."""

    rho: float | None = None

    def __post_init__(self) -> None:
        if self.rho is not None and not 0 <= self.rho <= 1:
            raise ValueError(f"rho is {self.rho!r}, but must lie in [0, 1]")


@register_static
@dataclass(frozen=True)
class BottomUp(_Weighted):
    """Add edges to a uniform spanning tree. Best for few working edges.

    Attributes
    ----------
    rho : float or None
        How strongly to prefer edges that add few spanning trees: 0 is unweighted. None means rho*.

    References
    ----------
    Harris and Sullivan, APPROX/RANDOM 2015, sections 3.2 and 4.
    """

    name: ClassVar[str] = "bottom_up"


@register_static
@dataclass(frozen=True)
class Hybrid(_Weighted):
    """For each coefficient, `TopDown` or `BottomUp(rho)`, by the paper's variance exponents.

    The top-down exponent is that of the simple sampler, but the one that runs removes non-bridges and has
    less variance. So it keeps to bottom-up for more coefficients than is best.

    References
    ----------
    Harris and Sullivan, APPROX/RANDOM 2015, section 3.3.
    """

    name: ClassVar[str] = "hybrid"


@register_static
@dataclass(frozen=True)
class Smc(Options):
    """Top-down with resampling and moves, whose cost grows polynomially. One sample is one run.

    Attributes
    ----------
    particles : int or None
        In one run. None means about 8 times the root of the number of edges.
    moves : int
        Of each particle after each resampling.
    """

    particles: int | None = None
    moves: int = 2
    name: ClassVar[str] = "smc"

    def __post_init__(self) -> None:
        require_positive(self, "particles", "moves")


CoefficientSampler = TopDown | BottomUp | Hybrid | Smc
SAMPLERS: tuple[type[CoefficientSampler], ...] = (TopDown, BottomUp, Hybrid, Smc)


def coefficient_sampler(method: MethodLike, other_names: tuple[str, ...] = ()) -> CoefficientSampler:
    """The options that a caller's `method` stands for. The error also offers `other_names`."""
    for sampler in SAMPLERS:
        if isinstance(method, sampler):
            return method
        if isinstance(method, str) and method == sampler.name:
            return sampler()
    names = [*other_names, *(sampler.name for sampler in SAMPLERS)]
    raise ValueError(f"unknown method {method!r}; choose one of {', '.join(names)}")


def with_defaults(
    method: CoefficientSampler, nodes: int, edges: int, all_terminal: bool
) -> CoefficientSampler:
    """The options with their defaults filled in for a graph of about that size.

    The defaults are rounded, so that graphs of like sizes share their compiled code.
    """
    if isinstance(method, TopDown):
        return method if all_terminal else TopDown("simple")
    if not all_terminal:
        raise Refusal(f"method {method.name!r} needs every node to be a terminal; use 'exact' or 'top_down'")
    if isinstance(method, Smc):
        usual_particles = 32 * max(round(edges**0.5 / 4), 1)  # 8 times the root, in multiples of 32
        return replace(method, particles=method.particles or usual_particles)
    if method.rho is not None:
        return method
    degree = float(np.clip(round(2 * edges / nodes), *_RHO_DEGREES))
    return replace(method, rho=round(exponents.best_rho(degree, zooms=2), 2))


def needs_trees(method: CoefficientSampler) -> bool:
    """Whether it starts from spanning trees, and so needs their number and a dense matrix."""
    return isinstance(method, BottomUp | Hybrid)


def draws_in(method: CoefficientSampler) -> int:
    """How many subgraphs of each size lie behind one sample: one, or for "smc" one a particle."""
    return (method.particles or 1) if isinstance(method, Smc) else 1
