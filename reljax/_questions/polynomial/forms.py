"""The three integer forms of a reliability polynomial on m edges, with p the failure probability.

N[t] counts the working sets of t edges.   Rel = sum N[t] (1 - p)^t p^(m - t)
F[i] = N[m - i], for i up to d.            Rel = sum F[i] (1 - p)^(m - i) p^i
H has d + 1 entries.                       Rel = (1 - p)^(m - d) sum H[i] p^i
"""

from collections.abc import Sequence


def f_from_counts(counts: Sequence[int]) -> tuple[int, ...]:
    first = next((t for t, count in enumerate(counts) if count), len(counts))
    return tuple(counts[first:][::-1])


def counts_from_f(f_vector: Sequence[int], num_edges: int) -> tuple[int, ...]:
    return (0,) * (num_edges + 1 - len(f_vector)) + tuple(f_vector[::-1])


def h_from_f(f_vector: Sequence[int]) -> tuple[int, ...]:
    """sum H[i] x^i = sum F[i] x^i (1 - x)^(d - i)."""
    return _substitute(f_vector, -1)


def f_from_h(h_vector: Sequence[int]) -> tuple[int, ...]:
    """sum F[i] x^i = sum H[i] x^i (1 + x)^(d - i)."""
    return _substitute(h_vector, 1)


def _substitute(vector: Sequence[int], shift: int) -> tuple[int, ...]:
    """Both conversions shift the argument of the reversed polynomial."""
    from flint import fmpz_poly

    shifted = fmpz_poly(list(vector[::-1]))(fmpz_poly([shift, 1]))
    return tuple(int(shifted[i]) for i in reversed(range(len(vector))))


def binomials(m: int) -> list[int]:
    row = [1]
    for t in range(m):
        row.append(row[-1] * (m - t) // (t + 1))
    return row
