"""List many ranges of different lengths at once, as for the pairs of states that a join keeps."""

import numpy as np


def ragged_ranges(counts: np.ndarray, firsts: np.ndarray | int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Each row i, paired with each number of `range(firsts[i], firsts[i] + counts[i])`.

    Both results are (counts.sum(),). Counts of [2, 0, 1] from firsts of [5, 6, 9] give the rows [0, 0, 2],
    and beside them the numbers [5, 6, 9].
    """
    rows = np.repeat(np.arange(len(counts)), counts)
    listed_before = np.cumsum(counts) - counts
    return rows, np.arange(len(rows)) + (firsts - listed_before)[rows]
