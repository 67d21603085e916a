"""`Custom`: the user's own function of a state."""

import hashlib
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import cached_property, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._criteria import costs
from reljax._criteria.connections import Connections
from reljax._criteria.criterion import Criterion, NewLinks
from reljax._criteria.kinds import ANY_FUNCTION, MONOTONE_FUNCTION
from reljax._criteria.state import State
from reljax._criteria.structure import StructureFunction
from reljax._graph.graph import Graph
from reljax._graph.host_data import is_traced
from reljax._graph.padding import bucket, padded
from reljax._graph.views import network_of
from reljax._kernels.isolation import isolated_jit
from reljax._kernels.loops import gathered, loop, put
from reljax._structure.path_sets import PathSet
from reljax._types import AnyArray, Value

_CHECKED_PAIRS = 256  # of states, with which a claim to be monotone is tried


@dataclass(frozen=True)
class Custom(Criterion):
    """A criterion: any function of the state of the parts.

    Attributes
    ----------
    works : function
        A pure JAX function of one `State`, which is `vmap`ped. It returns one boolean, and terminals play no
        part in that. For `outages` it returns one for each node, and for `pairwise` one for each pair.
    monotone : bool
        Whether a repair can never make it false. `factoring`, `cut_sets` and `frequency` need that. A few
        hundred states are tried against the claim, but it is yours to make true.

    Examples
    --------
    >>> import reljax as rj
    >>> two_of_three = rj.Custom(lambda state: state.edge_up.sum() >= 2)
    >>> round(float(rj.solve(rj.from_edges([(0, 1)] * 3), 0.1, criterion=two_of_three).unreliability), 6)
    0.028
    """

    works: Callable[[State], Value]
    monotone: bool = False

    def __post_init__(self) -> None:
        if not callable(self.works):
            raise TypeError(f"works is {self.works!r:.60}, but must be a function of one State")
        if not isinstance(self.monotone, bool | np.bool_):
            raise TypeError(f"monotone is {self.monotone!r:.60}, but must be True or False")

    def __str__(self) -> str:
        return "the given function says so"

    def _with_new_links(self, graph: Graph) -> NewLinks:
        raise ValueError(
            "upgrades adds links, but a Custom function is written for the present ones and would not know "
            "what to make of more; put the candidates into the graph with p_fail=1, and rank them with "
            "importance"
        )

    def _bound(self, graph: Graph, connections: Connections) -> StructureFunction:
        bound = GivenFunction(self, graph, connections)
        if self.monotone:
            bound.require_monotone()
        return bound


class _Traced:
    """A user's function as a static value, which equals another only if it is the same and traces the same.

    JAX knows a function by its identity. One that reads a variable which has since changed would be given its
    old compiled code, and so its old answer.
    """

    def __init__(self, works: Callable[[State], Value], state: State) -> None:
        self.works = works
        try:
            # The lambda is new each time, so that this is no trace that JAX has remembered.
            jaxpr, self.result = jax.make_jaxpr(lambda state: works(state), return_shape=True)(state)
        except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
            raise TypeError(
                "works must be a JAX function, as it is traced and judges many states at once; use "
                "jax.numpy, and &, | and jnp.where in place of and, or and if"
            ) from error
        if is_traced(jaxpr.consts):
            raise TypeError(
                "works uses a traced value, but is needed on the host; call this outside jit and vmap"
            )
        digest = hashlib.sha256(str(jaxpr).encode())
        for constant in jaxpr.consts:
            is_key = jax.dtypes.issubdtype(constant.dtype, jax.dtypes.prng_key)
            digest.update(np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes())
        self._digest = digest.digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Traced) and self.works is other.works and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _GivenVerdicts:
    """The function sees an entry for each masked link and node too, which is down."""

    masks: State
    places: State  # of each entry, among the links or the nodes that are not masked
    rows: AnyArray  # (capacity,): where each connection's verdict is in the function's result, counted from 1
    function: _Traced = field(metadata={"static": True})

    def __call__(self, state: State) -> Array:
        entries = (gathered(*pair) for pair in zip(state, self.places, strict=True))
        own = State(*(is_up & mask for is_up, mask in zip(entries, self.masks, strict=True)))
        verdicts = jnp.asarray(self.function.works(own)).ravel()
        return gathered(jnp.pad(verdicts, (1, 0), constant_values=True), self.rows)


class GivenFunction(StructureFunction):
    """A path set is found by trial: each part in turn goes down, and stays down if the row still works."""

    def __init__(self, criterion: Custom, graph: Graph, connections: Connections) -> None:
        super().__init__(network_of(graph), connections)
        self.is_monotone = bool(criterion.monotone)
        self.kind = MONOTONE_FUNCTION if self.is_monotone else ANY_FUNCTION
        masks = State(np.asarray(graph.edge_mask), np.asarray(graph.node_mask))
        function = _Traced(criterion.works, masks)
        _require_verdicts(function.result, connections, len(masks.node_up))

        rows = (
            np.flatnonzero(masks.node_up) if connections.item == "node" else np.arange(connections.num_rows)
        )
        places = State(*(np.cumsum(mask, dtype=np.int32) - 1 for mask in masks))
        self._verdicts = _GivenVerdicts(masks, places, padded(rows + 1, bucket(len(rows), 1)), function)

    def verdicts(self) -> _GivenVerdicts:
        return self._verdicts

    @cached_property
    def seconds_a_state(self) -> float:
        return costs.A_PART_OF_A_FUNCTION * (self.first_group + self.connections.num_rows)

    def _state(self, is_up: np.ndarray) -> State:
        """From (..., links and nodes). The nodes serve as padding after the links."""
        return State(is_up, is_up[..., self.first_node :])

    def require_monotone(self) -> None:
        """Raise if, among some random states, a repair does harm."""
        # The seed is fixed, since nothing is estimated. The states run from all up to all down.
        rng = np.random.default_rng(0)
        shares_down = np.geomspace(0.5 / self.first_group, 1, _CHECKED_PAIRS)[:, None]
        draws = rng.random((_CHECKED_PAIRS, self.first_group))
        # Links alone fail in every other pair, as a node that is down may fail every state.
        draws[::2, self.first_node :] = 1
        worse = draws >= shares_down
        better = draws >= shares_down * rng.random((_CHECKED_PAIRS, 1))
        verdicts = np.asarray(_each_verdict(self._verdicts, self._state(np.vstack([worse, better]))))
        harmed = np.flatnonzero((verdicts[:_CHECKED_PAIRS] & ~verdicts[_CHECKED_PAIRS:]).any(axis=1))
        if len(harmed):
            raise ValueError(
                f"the function is not monotone: it is true with {self._listed(worse[harmed[0]])} down, and "
                f"false with only {self._listed(better[harmed[0]])}; leave out monotone=True"
            )

    def _listed(self, is_up: np.ndarray) -> str:
        links, nodes = (np.flatnonzero(~kind).tolist() for kind in np.split(is_up, [self.first_node]))
        return f"the links {links}" + (f" and the nodes {nodes}" if nodes else "")

    def unserved(self, down: Collection[int]) -> np.ndarray:
        """The function does not say who loses service."""
        return np.zeros(0, int)

    def path_set(self, row: int, down: Collection[int], can_fail: np.ndarray) -> PathSet | None:
        outage = self.outage_of(down)
        is_up = np.ones(self.first_group, bool)
        is_up[[*outage.links, *(self.first_node + node for node in outage.nodes)]] = False
        # What nothing can take down must stay up. Otherwise others would be kept to stand in for it.
        at_risk = self.outage_of(np.flatnonzero(can_fail).tolist())
        order = np.array([*at_risk.links, *(self.first_node + node for node in at_risk.nodes)], np.int32)
        works, is_needed = _minimal(self._verdicts, is_up, order, np.int32(row), self.first_node)
        self.seconds += costs.A_COMPILED_CALL + self.seconds_a_state * len(order)
        if not works:
            return None
        parts = np.flatnonzero(is_needed).tolist()
        return [(part,) for part in (*parts, *sorted(self.groups_of(parts)))]


def _require_verdicts(result: Value, connections: Connections, num_nodes: int) -> None:
    shape, wanted = {
        "network": ((), "one boolean, as jnp.all(...) does"),
        "node": (
            (num_nodes,),
            f"one boolean for each of the {num_nodes:,} nodes, which says if it is served",
        ),
        "pair": ((len(connections),), f"one boolean for each of the {len(connections):,} pairs"),
    }[connections.item]
    if not isinstance(result, jax.ShapeDtypeStruct):
        raise TypeError(f"works returned {type(result).__name__}, but must return {wanted}")
    if result.dtype != bool:
        raise TypeError(
            f"works returned the dtype {result.dtype}, but must return bool; compare it, as in x > 0"
        )
    if result.shape != shape:
        raise ValueError(f"works returned the shape {result.shape}, but must return {wanted}")


@isolated_jit
def _each_verdict(verdicts: _GivenVerdicts, states: State) -> Array:
    return jax.vmap(verdicts)(states)


@partial(isolated_jit, static_argnums=4)
def _minimal(
    verdicts: _GivenVerdicts, is_up: Array, order: Array, row: Array, num_links: int
) -> tuple[Array, Array]:
    """Whether the row works with those links and nodes up, and the mask of a minimal set that it needs."""

    def works(is_up: Array) -> Array:
        return verdicts(State(is_up, is_up[num_links:]))[row]

    def try_without(turn: Array, is_up: Array) -> Array:
        without = put(is_up, order[turn], False)
        return jnp.where(works(without), without, is_up)

    return works(is_up), loop(len(order), try_without, is_up) if len(order) else is_up
