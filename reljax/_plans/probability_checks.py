"""From the probabilities that a user gives to a plan, to the vectors that its method takes.

The arguments may be traced, so they are checked in two stages.

1. `checked_vectors` runs before the compiled function. It raises for whatever is known by then: a wrong
   shape, or a concrete value out of range. It fills in what the graph carried, and pads to the plan's
   capacity, so that one compiled function serves scalars and vectors of any length.
2. `validated` runs inside the compiled function, which cannot raise. It replaces bad values by harmless ones,
   and tells its caller to make the result NaN.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._graph.groups import no_groups
from reljax._graph.host_data import is_traced
from reljax._graph.parts import EDGES, GROUPS, NODES, ByKind, Tails
from reljax._graph.probabilities import check_shape, missing_p_fail
from reljax._kernels.inputs import as_tails, float_dtype, harmless
from reljax._plans.logits import tails_of_logits
from reljax._plans.plan import Carried, Plan, by_place
from reljax._types import AnyArray, ArrayLike, DType, Namespace

# For each kind of part, the argument that gives its probabilities, and what a message calls one such part.
ARGUMENT_NAMES = ("p_fail", "p_node_fail", "p_group_fail")
_ITEM_NAMES = ("edge", "node", "group")
_ANY_LENGTH = np.int32(-1)


class Given(NamedTuple):
    """The probabilities of one kind of part, between the two stages."""

    tails: Tails  # (capacity,) each
    length: AnyArray  # that of the user's vector, or _ANY_LENGTH for a scalar or for carried values


def edge_probabilities(plan: Plan, p_fail: ArrayLike, logit_fail: ArrayLike, *others: ArrayLike) -> ArrayLike:
    """`p_fail` as it is, or the `Tails` of `logit_fail`. The `others` have a say in their dtype."""
    if not isinstance(plan, Plan):
        raise TypeError(f"expected a Plan, got {type(plan).__name__}; call prepare(graph, method) first")
    if logit_fail is None:
        return p_fail
    if p_fail is not None:
        raise ValueError("p_fail and logit_fail say the same thing; pass only one of them")
    return tails_of_logits(logit_fail, float_dtype(logit_fail, *others))


def checked_vectors(plan: Plan, *by_kind: ArrayLike) -> tuple[Given | None, ...]:
    """The first stage, for the arguments of the edges and, if they are passed, the nodes and the groups.

    A kind that never fails gives None. A plan without groups gives no entry for them.
    """
    dtype = float_dtype(*by_kind)
    has_groups = len(plan._masks[GROUPS]) > 0
    if not has_groups:
        if any(values is not None for values in by_kind[GROUPS:]):
            raise no_groups()
        by_kind = by_kind[:GROUPS]
    given = tuple(_checked_vector(plan, kind, values, dtype) for kind, values in enumerate(by_kind))
    if len(given) > NODES and given[NODES] is not None:
        plan._method.check_node_failures(plan._arrays)
    return given


def _checked_vector(plan: Plan, kind: int, values: ArrayLike, dtype: DType) -> Given | None:
    name = ARGUMENT_NAMES[kind]
    if values is None:
        carried = plan._carried[kind]
        if carried is not None:
            return Given(_carried_tails(carried, name, dtype), _ANY_LENGTH)
        if kind == EDGES:
            raise missing_p_fail()
        return None

    tails = as_tails(values, name, dtype)
    capacity = len(plan._masks[kind])
    # Concrete values are padded on the host, so that their length causes no compile.
    xp: Namespace = jnp if is_traced(tails) else np
    if tails.p.ndim == 0:
        return Given(tails.each(lambda scalar: xp.full(capacity, scalar)), _ANY_LENGTH)

    check_shape(tails.p.shape, _accepted_lengths(plan, kind), name, _ITEM_NAMES[kind])
    length = len(tails.p)
    spare = max(capacity - length, 0)
    return Given(tails.each(lambda vector: xp.pad(vector[:capacity], (0, spare))), np.int32(length))


def _carried_tails(carried: Carried, name: str, dtype: DType) -> Tails:
    p, q, _ = as_tails(carried.tails, name, dtype)
    # A concrete value that is too small for the dtype has raised by now. A traced one is made NaN, or a part
    # that can fail would be taken as perfect in silence.
    if is_traced(p):
        p = jnp.where(carried.can_fail & (p < np.finfo(dtype).tiny), jnp.nan, p)
    return Tails(p, q)


def _accepted_lengths(plan: Plan, kind: int) -> set[int]:
    """The lengths that a vector may have. A plan taken out of a stack accepts the stack's, and its own."""
    mask = plan._masks[kind]
    if is_traced(mask):
        return {plan._static_lengths.value[kind]}
    own_length = int(_own_length(np.asarray(mask), np))
    return {own_length, int(np.asarray(plan._lengths)[kind])}


def _own_length(mask: AnyArray, xp: Namespace) -> AnyArray:
    """That of the shortest vector with an entry for each part of a (capacity,) mask."""
    return xp.max(xp.where(mask, 1 + xp.arange(len(mask)), 0), initial=0)


def validated(plan: Plan, given: Sequence[Given | None]) -> tuple[ByKind, Array]:
    """The second stage: `Tails` for each kind that are safe to run on, and whether the given ones were valid.

    They are now in the order of the method's own parts, and no longer in the user's.
    """
    by_kind, valid = validated_as_given(plan, given)
    return in_method_order(plan, by_kind), valid


def validated_as_given(plan: Plan, given: Sequence[Given | None]) -> tuple[ByKind, Array]:
    """`validated`, but still in the user's order."""
    valid = plan._is_valid
    by_kind: list[AnyArray] = []
    for kind, vector in enumerate(given):
        if vector is None:
            by_kind.append(None)
            continue
        # Whatever lies past the graph's own parts never fails.
        mask = plan._masks[kind]
        tails = Tails(jnp.where(mask, vector.tails.p, 0), jnp.where(mask, vector.tails.q, 1))
        # The first stage runs only when a caller's `jit` traces. That code then also serves other graphs of
        # the same capacity, whose lengths differ, so the length is checked again here.
        length = vector.length
        valid &= (length < 0) | (length == _own_length(mask, jnp)) | (length == plan._lengths[kind])
        valid &= jnp.all((tails.p >= 0) & (tails.q >= 0))
        by_kind.append(Tails(harmless(tails.p), harmless(tails.q), vector.tails.is_masked))
    return tuple(by_kind), valid


def in_method_order(plan: Plan, by_kind: ByKind) -> ByKind:
    """The `Tails` of each kind, from the user's order."""

    def placed(tails: Tails | None, places: Array | None) -> Tails | None:
        if tails is None:
            return None
        is_masked = None if tails.is_masked is None else by_place(tails.is_masked, places, False)
        return Tails(by_place(tails.p, places, 0), by_place(tails.q, places, 1), is_masked)

    return tuple(map(placed, by_kind, plan._places))
