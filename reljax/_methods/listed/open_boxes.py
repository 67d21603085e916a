"""Draw states from the open boxes that a list of the likeliest states leaves (`_structure/state_order.py`).

In a box, at least one part must flip from some rank on. To draw and reject would take ever longer as failures
get rarer. So the ranks are gone through in order, and until one has flipped, each does so with its chance to
be the *first*: its own chance, over the chance that it or any later one flips. After that they are free.

Arrays by rank have an entry for the rank 0 too. That is no part, and always flips. So the box that begins at
0 holds every state, and to draw from it is plain simulation.
"""

import jax.numpy as jnp

from reljax._types import AnyArray


def drawn_flips(
    own_flips: AnyArray,
    first_open: AnyArray,
    uniforms: AnyArray,
    chances: AnyArray,
    chances_first: AnyArray,
) -> AnyArray:
    """(samples, ranks): the mask of the parts that are flipped, in a state from each of some boxes.

    `own_flips` is the (samples, ranks) mask of the boxes' own, and `first_open` is (samples,). The `uniforms`
    are (samples, ranks). The two (ranks,) vectors are each part's chance to flip, and to be the first. That
    must be exactly 1 for the last that can flip.
    """
    ranks = jnp.arange(len(chances))
    may_be_first = (uniforms <= chances_first) & (ranks >= first_open[:, None])
    first = jnp.argmax(may_be_first, axis=1)[:, None]
    # Which is the first depends on no later uniform, so those can be used again.
    return own_flips | (ranks == first) | ((ranks > first) & (uniforms < chances))
