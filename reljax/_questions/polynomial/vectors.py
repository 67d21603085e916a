"""The three ways to write a reliability polynomial on m edges in integers, and conversions between them.

Here p is the failure probability, and d is the most edges that can fail while the network works.

    The counts     N[t] counts the working sets of t edges.    Rel = sum N[t] (1 - p)^t p^(m - t)
    The F-vector   F[i] = N[m - i], for i up to d.             Rel = sum F[i] (1 - p)^(m - i) p^i
    The H-vector   It has d + 1 entries.                       Rel = (1 - p)^(m - d) sum H[i] p^i

A triangle has N = (0, 0, 3, 1), F = (1, 3) and H = (1, 2).
"""

from collections.abc import Sequence

from reljax._types import AnyArray, DType, Namespace


def f_from_counts(counts: Sequence[int]) -> tuple[int, ...]:
    fewest_edges = next((t for t, count in enumerate(counts) if count), len(counts))
    return tuple(reversed(counts[fewest_edges:]))


def counts_from_f(f_vector: Sequence[int], num_edges: int) -> tuple[int, ...]:
    return (0,) * (num_edges + 1 - len(f_vector)) + tuple(reversed(f_vector))


def h_from_f(f_vector: Sequence[int]) -> tuple[int, ...]:
    """By sum H[i] x^i = sum F[i] x^i (1 - x)^(d - i)."""
    return _shifted(f_vector, -1)


def f_from_h(h_vector: Sequence[int]) -> tuple[int, ...]:
    """By sum F[i] x^i = sum H[i] x^i (1 + x)^(d - i)."""
    return _shifted(h_vector, 1)


def _shifted(vector: Sequence[int], shift: int) -> tuple[int, ...]:
    """Put y + `shift` for y in sum vector[i] y^(d - i). With y = 1 / x, that is either conversion."""
    from flint import fmpz_poly

    in_y = fmpz_poly(list(reversed(vector)))
    shifted = in_y(fmpz_poly([shift, 1]))
    return tuple(int(shifted[i]) for i in reversed(range(len(vector))))


def binomials(m: int) -> list[int]:
    """C(m, t) for each t, which are the counts of a network that always works."""
    row = [1]
    for t in range(m):
        row.append(row[-1] * (m - t) // (t + 1))
    return row


def log_binomials(size: int, m: AnyArray, dtype: DType, xp: Namespace) -> AnyArray:
    """(size,) logs of C(m, t), and -inf past m, which may be traced."""
    t = xp.arange(size)
    log_ratios = xp.log(xp.maximum(m - t + 1, 1).astype(dtype) / xp.maximum(t, 1).astype(dtype))
    running = xp.cumsum(xp.where(t > 0, log_ratios, 0))
    # C(m, t) = C(m, m - t), and the shorter of the two sums has less rounding error.
    return xp.where(t <= m, running[xp.maximum(xp.minimum(t, m - t), 0)], -xp.inf)
