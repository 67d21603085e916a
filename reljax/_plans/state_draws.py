"""The ways in which `sample_states` draws, one for each kind of plan.

States are passed as a (samples, capacity) mask for each kind of part, of those that are up by themselves.
They are in the user's order, unless it says that they are in the method's. Nothing here is differentiated.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._criteria.state import State
from reljax._graph.parts import EDGES, GROUPS, NODES, ByKind, Parts, Tails
from reljax._kernels.arc_order import ArcOrder
from reljax._kernels.bellman_ford import bellman_ford
from reljax._kernels.draws import uniform_table
from reljax._kernels.loops import gathered
from reljax._kernels.tape_walk import MET_UP, NOT_MET, walked
from reljax._methods.diagrams.diagram import Diagram, tape_inputs
from reljax._methods.listed.draws import FOR_THE_CALLER, Strata
from reljax._methods.listed.masses import Chances, ListMasses
from reljax._methods.listed.state_list import StateList
from reljax._plans.plan import Plan, by_place
from reljax._types import AnyArray

_FAR = 2**29  # hops, which stand for infinity


def independent(plan: Plan, tails: ByKind, seed: Array, count: int) -> ByKind:
    """Each part by its own chance. `tails` is in the user's order."""
    return tuple(
        _drawn(tails[kind], seed, count, kind)
        if kind < len(tails) and tails[kind] is not None
        else jnp.ones((count, len(mask)), bool)
        for kind, mask in enumerate(plan._masks)
    )


def _drawn(tails: Tails, seed: Array, count: int, stream: int) -> Array:
    uniforms = uniform_table(seed, (count, len(tails.p)), (stream, FOR_THE_CALLER), tails.p.dtype)
    # A small uniform has the most digits, so it stands for the rarer state.
    return jnp.where(tails.p < tails.q, uniforms > tails.p, uniforms <= tails.q)


def with_groups_applied(plan: Plan, up: ByKind) -> State:
    group_up = up[GROUPS] if up[GROUPS].size else None
    return jax.vmap(plan._layout.members.applied)(up[EDGES], up[NODES], group_up)


def are_connected(plan: Plan, up: ByKind) -> Array:
    """(samples,): the verdicts of a plan of `monte_carlo` with no criterion."""
    order: ArcOrder = plan._arrays
    heads, tails, edges = order.arcs.T
    is_arc = jnp.arange(len(edges)) < order.halves[-1]
    is_terminal = jnp.arange(order.node_capacity) < order.num_terminals

    def of_one(state: State) -> Array:
        edge_up, node_up = _in_method_order(plan, state)
        hops = _hops(tails, heads, is_arc & gathered(edge_up, edges), node_up, order.terminals[0])
        return jnp.all((gathered(hops, order.terminals) < _FAR) | ~is_terminal)

    return jax.vmap(of_one)(with_groups_applied(plan, up))


def _in_method_order(plan: Plan, state: State) -> State:
    """Of one state. What expansion added is up."""
    return State(*(by_place(state[kind], plan._places[kind], True) for kind in (EDGES, NODES)))


def _hops(tails: AnyArray, heads: AnyArray, arc_up: Array, node_up: Array, root: AnyArray) -> Array:
    """(nodes,): from the root, in one state."""
    lengths = jnp.where(arc_up & gathered(node_up, heads), jnp.int32(1), _FAR)
    start = jnp.where((jnp.arange(len(node_up)) == root) & node_up, jnp.int32(0), _FAR)
    return bellman_ford(tails, heads, lengths, start, np.int32(len(node_up)))


def _in_user_order(plan: Plan, kind: int, up: Array, is_used: AnyArray = True) -> Array:
    """From the method's order. Of the parts that share a place, just one may be in the mask `is_used`."""
    places = plan._places[kind]
    if places is None:
        return up
    places = jnp.broadcast_to(jnp.where(is_used, places, 0), up.shape)
    samples = jnp.arange(len(up))[:, None]
    return jnp.ones((len(up), len(plan._masks[kind]) + 1), bool).at[samples, places].set(up)[:, 1:]


def from_list(plan: Plan, p: ByKind, seed: Array, count: int) -> tuple[ByKind, Array, Array]:
    """The states of `Strata`, with their (samples,) log weights and (samples, rows) verdicts."""
    states: StateList = plan._arrays
    chances = Chances.of(states, Parts.of_tails(p, jnp))
    strata = Strata.of(ListMasses.of(states, chances), chances, count)
    is_flipped = strata.draw(states, seed, 0, FOR_THE_CALLER)
    up = tuple(_in_user_order(plan, *pair) for pair in enumerate(states.parts_up(is_flipped)))
    return up, strata.log_weights, states.judged(is_flipped)


def from_diagram(plan: Plan, diagram: Diagram, p: ByKind, side: int, seed: Array, count: int) -> ByKind:
    """States given that the network works, for the `side` 0, or given that it fails."""
    inputs = tape_inputs(diagram, p)
    met = walked(diagram.tape, inputs, diagram.tape.outputs[0, side], seed, count)
    by_input = jnp.where(met == NOT_MET, _drawn(Tails(*inputs.T), seed, count, 0), met == MET_UP)

    # The tape has no padding between the kinds of part.
    def of_kind(first: AnyArray, capacity: int) -> Array:
        return gathered(by_input.T, first + jnp.arange(capacity)).T

    edge_up = of_kind(0, len(p[EDGES].p))
    node_up = _in_user_order(plan, NODES, of_kind(diagram.num_edges, len(diagram.node_slots)))
    group_up = of_kind(diagram.first_group, len(diagram.group_slots))
    layout = plan._layout
    if not len(layout.ends):
        return _in_user_order(plan, EDGES, edge_up), node_up, group_up

    # The two arcs of a two-way link were drawn apart. A breadth-first search from the root tries only the arc
    # from the end that it handles first. So if the link takes that arc's state, the same nodes are reached,
    # and the link is as likely to be up as the arc was.
    spare = len(plan._places[EDGES]) - len(layout.ends)
    tails, heads = jnp.pad(layout.ends, ((0, spare), (0, 0))).T
    is_backward = jnp.pad(layout.is_backward, (0, spare))

    def is_tried(edge_up: Array, but_for_links: State) -> Array:
        is_spared, node_up = _in_method_order(plan, but_for_links)
        hops = _hops(tails, heads, edge_up & is_spared, node_up, layout.root)
        return (hops[tails] < hops[heads]) | ((hops[tails] == hops[heads]) & (tails < heads))

    forward = _in_user_order(plan, EDGES, edge_up, ~is_backward)
    but_for_links = with_groups_applied(plan, (jnp.ones_like(forward), node_up, group_up))
    goes_back = is_backward & jax.vmap(is_tried)(edge_up, but_for_links)
    keeps_forward = _in_user_order(plan, EDGES, ~goes_back, is_backward)
    backward = _in_user_order(plan, EDGES, edge_up, is_backward)
    return jnp.where(keeps_forward, forward, backward), node_up, group_up
