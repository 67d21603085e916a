"""The variance exponents of Harris and Sullivan, for NumPy or JAX.

alpha = 2m / n, beta = t / n, and gamma = m' / n, where C(m', m - n + 1) is about the number of spanning
trees.
A relative second moment is at most exp(n * exponent + o(n)).
"""

from functools import cache

import numpy as np

from reljax._types import AnyArray, Namespace

_POINTS = 96


def _l(x: AnyArray, xp: Namespace) -> AnyArray:
    return xp.where(x > 0, x * xp.log(xp.where(x > 0, x, 1)), 0)


def top_down(alpha: AnyArray, beta: AnyArray, gamma: AnyArray, xp: Namespace) -> AnyArray:
    """f_T."""
    return _l(alpha / 2, xp) - _l(beta, xp) - _l(gamma, xp) + _l(beta + gamma - alpha / 2, xp)


def bottom_up(alpha: AnyArray, beta: AnyArray, gamma: AnyArray, xp: Namespace) -> AnyArray:
    """f_B."""
    return -_l(beta - 1, xp) - _l(1 - alpha / 2 + gamma, xp) + _l(beta - alpha / 2 + gamma, xp)


def weighted(alpha: AnyArray, beta: AnyArray, gamma: AnyArray, rho: AnyArray, xp: Namespace) -> AnyArray:
    """f_B2: the expression of Lemma 4, plus the exponent of the factor kappa / C(m', m - t) that it omits."""
    half = alpha / 2
    log_trees = _l(gamma, xp) - _l(half - 1, xp) - _l(1 - half + gamma, xp)
    # h(phi) stands for log(kappa(H)) / n, so phi stops where it reaches 0.
    low, high = xp.zeros_like(log_trees + beta), xp.maximum(half - beta, 0) + 0 * log_trees
    for _ in range(24):
        middle = (low + high) / 2
        fits = _l(1 + middle, xp) - _l(middle, xp) <= log_trees
        low, high = xp.where(fits, middle, low), xp.where(fits, high, middle)
    phi = low[..., None] * xp.linspace(0, 1, _POINTS) ** 2
    centres = (phi[..., 1:] + phi[..., :-1]) / 2
    area = xp.cumsum((1 - (centres / (1 + centres)) ** rho) * xp.diff(phi), axis=-1)
    area = xp.concatenate([0 * area[..., :1], area], axis=-1)
    h = log_trees[..., None] - _l(1 + phi, xp) + _l(phi, xp)
    r = -(1 - rho) * h + _l(half - 1 - area, xp) - _l(xp.asarray(half - beta)[..., None] - area, xp)
    omitted = _l(half - beta, xp) + _l(beta - half + gamma, xp) - _l(half - 1, xp) - _l(1 - half + gamma, xp)
    return r.max(axis=-1) - _l(beta - 1, xp) + omitted


def worst_exponent(alpha: float, rho: float | None, zooms: int = 4) -> float:
    """The maximum over beta and gamma of the smaller exponent, on grids that close in on it."""
    whole = np.array([[1, alpha / 2], [alpha / 2 - 1, alpha / 2]])
    box, best = whole[1], 0.0
    for _ in range(zooms):
        gamma = np.linspace(box[0], box[1], 9)

        def gap(beta: np.ndarray, gamma: np.ndarray = gamma) -> np.ndarray:
            up = bottom_up(alpha, beta, gamma, np) if rho is None else weighted(alpha, beta, gamma, rho, np)
            return top_down(alpha, beta, gamma, np) - up

        low, high = np.full(9, whole[0, 0]), np.full(9, whole[0, 1])
        for _ in range(16):  # f_T falls with beta, and the smaller of the two peaks where they cross
            middle = (low + high) / 2
            above = gap(middle) > 0
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        values = top_down(alpha, (low + high) / 2, gamma, np)
        i = int(np.argmax(values))
        box, best = gamma[[max(i - 1, 0), min(i + 1, 8)]], float(values[i])
    return best


@cache
def best_rho(alpha: float, zooms: int = 4) -> float:
    """rho*, by golden-section search."""
    ratio, low, high = (5**0.5 - 1) / 2, 0.0, 1.0
    value = cache(lambda rho: worst_exponent(alpha, rho, zooms))
    for _ in range(4 + 2 * zooms):
        left, right = round(high - ratio * (high - low), 9), round(low + ratio * (high - low), 9)
        low, high = (low, right) if value(round(left, 6)) < value(round(right, 6)) else (left, high)
    return (low + high) / 2
