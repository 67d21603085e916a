"""How fast the variances of the samplers can grow with the graph, after Harris and Sullivan.

On n nodes, a sampler's relative second moment for the count N[t] is at most exp(n * exponent + o(n)). The
exponents depend on three ratios:

    alpha = 2m / n     the average degree
    beta = t / n       the working edges
    gamma = m' / n     where C(m', m - n + 1) is about the number of spanning trees

Top-down's exponent falls with beta and bottom-up's rises, so the hybrid takes the smaller for each count.
Names such as f_T, phi and h are the paper's (sections 3 and 4). The arguments broadcast, in NumPy or JAX.
"""

from functools import cache

import numpy as np

from reljax._types import AnyArray, Namespace

_PHI_POINTS = 96  # of the grid on which the maximum over phi is found
_PHI_BISECTIONS = 24  # as many as float32 has bits
_GAMMA_POINTS = 9  # of each grid over gamma
_BETA_BISECTIONS = 16


def _x_log_x(x: AnyArray, xp: Namespace) -> AnyArray:
    """The paper's l(x), which is 0 at 0."""
    return xp.where(x > 0, x * xp.log(xp.where(x > 0, x, 1)), 0)


def top_down(alpha: AnyArray, beta: AnyArray, gamma: AnyArray, xp: Namespace) -> AnyArray:
    """f_T, the exponent of the simple top-down sampler."""
    return (
        _x_log_x(alpha / 2, xp)
        - _x_log_x(beta, xp)
        - _x_log_x(gamma, xp)
        + _x_log_x(beta + gamma - alpha / 2, xp)
    )


def bottom_up(alpha: AnyArray, beta: AnyArray, gamma: AnyArray, xp: Namespace) -> AnyArray:
    """f_B, the exponent of the unweighted bottom-up sampler."""
    return (
        -_x_log_x(beta - 1, xp) - _x_log_x(1 - alpha / 2 + gamma, xp) + _x_log_x(beta - alpha / 2 + gamma, xp)
    )


def weighted(alpha: AnyArray, beta: AnyArray, gamma: AnyArray, rho: AnyArray, xp: Namespace) -> AnyArray:
    """f_B2, the exponent of the bottom-up sampler with the weighting `rho`.

    It is the expression of Lemma 4, which is a maximum over phi, plus a term that the lemma omits.
    """
    edges = alpha / 2  # like every size here, over n
    log_trees = _x_log_x(gamma, xp) - _x_log_x(edges - 1, xp) - _x_log_x(1 - edges + gamma, xp)

    # A last axis runs over phi, on a grid that is densest near 0.
    phi = _largest_phi(edges, beta, log_trees, xp)[..., None] * xp.linspace(0, 1, _PHI_POINTS) ** 2

    # A(phi) is the integral from 0 of 1 - (x / (1 + x))^rho, here by the midpoint rule.
    midpoints = (phi[..., 1:] + phi[..., :-1]) / 2
    area = xp.cumsum((1 - (midpoints / (1 + midpoints)) ** rho) * xp.diff(phi), axis=-1)
    area = xp.concatenate([0 * area[..., :1], area], axis=-1)

    h = log_trees[..., None] - _x_log_x(1 + phi, xp) + _x_log_x(phi, xp)
    by_phi = (
        -(1 - rho) * h
        + _x_log_x(edges - 1 - area, xp)
        - _x_log_x(xp.asarray(edges - beta)[..., None] - area, xp)
    )
    # This is the exponent of kappa(G) / C(m', m - t). The paper's own table of chi needs it.
    omitted = (
        _x_log_x(edges - beta, xp)
        + _x_log_x(beta - edges + gamma, xp)
        - _x_log_x(edges - 1, xp)
        - _x_log_x(1 - edges + gamma, xp)
    )
    return by_phi.max(axis=-1) - _x_log_x(beta - 1, xp) + omitted


def _largest_phi(edges: AnyArray, beta: AnyArray, log_trees: AnyArray, xp: Namespace) -> AnyArray:
    """The end of the range of phi: alpha / 2 - beta, or where h(phi) reaches 0 if that comes first.

    The paper has only the former. But h(phi) stands for log(kappa(H)) / n, which cannot be negative.
    """
    # Both ends are given the shape to which all the arguments broadcast.
    low = xp.zeros_like(log_trees + beta)
    high = xp.maximum(edges - beta, 0) + 0 * log_trees
    for _ in range(_PHI_BISECTIONS):
        middle = (low + high) / 2
        is_allowed = _x_log_x(1 + middle, xp) - _x_log_x(middle, xp) <= log_trees
        low = xp.where(is_allowed, middle, low)
        high = xp.where(is_allowed, high, middle)
    return low


def worst_exponent(alpha: float, rho: float | None, zooms: int = 4) -> float:
    """The log of chi: the maximum over beta and gamma of the hybrid's exponent. No `rho` means f_B.

    It looks on `zooms` grids over gamma, each of which covers the two cells beside the last one's best point.
    """
    low, high = alpha / 2 - 1, alpha / 2
    worst = 0.0
    for _ in range(zooms):
        gamma = np.linspace(low, high, _GAMMA_POINTS)
        exponents = top_down(alpha, _crossing(alpha, gamma, rho), gamma, np)
        i = int(np.argmax(exponents))
        worst = float(exponents[i])
        low = gamma[max(i - 1, 0)]
        high = gamma[min(i + 1, _GAMMA_POINTS - 1)]
    return worst


def _crossing(alpha: float, gamma: np.ndarray, rho: float | None) -> np.ndarray:
    """For each gamma, the beta at which the two exponents cross, and so the smaller of them peaks."""
    low = np.ones(len(gamma))
    high = np.full(len(gamma), alpha / 2)
    for _ in range(_BETA_BISECTIONS):
        beta = (low + high) / 2
        from_below = (
            bottom_up(alpha, beta, gamma, np) if rho is None else weighted(alpha, beta, gamma, rho, np)
        )
        is_before = top_down(alpha, beta, gamma, np) > from_below
        low = np.where(is_before, beta, low)
        high = np.where(is_before, high, beta)
    return (low + high) / 2


@cache
def best_rho(alpha: float, zooms: int = 4) -> float:
    """rho*, which minimises `worst_exponent`, by golden-section search. Fewer `zooms` are faster."""

    # Each step shares a point with the last. The points are rounded so that the cache finds it again.
    @cache
    def exponent(rho: float) -> float:
        return worst_exponent(alpha, rho, zooms)

    golden = (5**0.5 - 1) / 2
    low, high = 0.0, 1.0
    for _ in range(4 + 2 * zooms):
        left = round(high - golden * (high - low), 9)
        right = round(low + golden * (high - low), 9)
        if exponent(round(left, 6)) < exponent(round(right, 6)):
            high = right
        else:
            low = left
    return (low + high) / 2
