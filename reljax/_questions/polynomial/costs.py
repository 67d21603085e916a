"""A model of the time and the memory that one sample of the polynomial takes.

Rounds are sized and samplers are chosen by these modelled seconds of one core, and not by a clock, so that a
key gives the same answer on any machine.
"""

import numpy as np

from reljax._kernels.forms import batch_size
from reljax._questions.polynomial.noise import BATCHES
from reljax._questions.polynomial.options import (
    CoefficientSampler,
    Hybrid,
    Smc,
    TopDown,
    draws_in,
    needs_trees,
)
from reljax._questions.polynomial.smc import stage_length
from reljax._types import AnyArray

# One top-down descent, which is also one pass of a particle in "smc".
_DESCENT_SECONDS_PER_NODE_OR_EDGE = 5e-8

# Bottom-up draws a tree and inverts its Laplacian. Then each step updates the matrix and every resistance.
_TREE_SECONDS_PER_CUBED_NODE = 5e-11
_STEP_SECONDS_PER_MATRIX_ENTRY = 2e-10
_STEP_SECONDS_PER_EDGE = 8e-9
_STEP_SECONDS = 5e-7
_FLOAT32_SPEEDUP = 2
_HYBRID_SHARE_OF_ASCENT = 1 / 4  # it goes up only as far as its switch

# The memory of one sample in the wide form.
_BYTES_PER_NODE_OR_EDGE = 200
_BYTES_PER_MATRIX_ENTRY = 36


def sample_seconds(
    method: CoefficientSampler, n: int, m: int, highest: AnyArray, in_float32: bool
) -> AnyArray:
    """One sample on n nodes and m edges. Bottom-up stops at `highest` edges, which may be an array."""
    descent = _DESCENT_SECONDS_PER_NODE_OR_EDGE * (m + n)
    if isinstance(method, TopDown):
        return descent
    if isinstance(method, Smc):
        # Each edge that is removed is 1 / length of its stage.
        num_stages = np.sum(1 / stage_length(np.arange(m - n + 2), n, np))
        passes_per_stage = 2 * method.moves + 1
        return num_stages * draws_in(method) * passes_per_stage * descent

    num_steps = np.maximum(highest - n + 1, 0)
    step = _STEP_SECONDS_PER_MATRIX_ENTRY * n**2 + _STEP_SECONDS_PER_EDGE * m + _STEP_SECONDS
    ascent = _TREE_SECONDS_PER_CUBED_NODE * n**3 + num_steps * step
    if isinstance(method, Hybrid):
        return descent + ascent * _HYBRID_SHARE_OF_ASCENT
    return ascent / _FLOAT32_SPEEDUP if in_float32 else ascent


def wide_samples_per_batch(method: CoefficientSampler, nodes: int, edges: int, wanted: int) -> int:
    """How many of the samples `wanted` in each of the `BATCHES` fit in memory at once, in the wide form."""
    if isinstance(method, Smc):  # it has only the scalar form
        return 1
    sample_bytes = _BYTES_PER_NODE_OR_EDGE * (nodes + edges)
    if needs_trees(method):
        sample_bytes += _BYTES_PER_MATRIX_ENTRY * nodes**2
    return min(batch_size(wanted, BATCHES * sample_bytes), wanted)
