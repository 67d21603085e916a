"""The work of sequential Monte Carlo on the host: an order of the edges, and the frontier along it."""

from typing import NamedTuple

import jax
import numpy as np

from reljax._graph.network import Network
from reljax._graph.padding import bucket, padded, snug_bucket
from reljax._graph.parts import Parts
from reljax._structure.frontier.bottlenecks import Bottlenecks
from reljax._structure.frontier.order import OrderSearch
from reljax._structure.frontier.steps import lay_out
from reljax._types import AnyArray

_SECONDS_FOR_AN_ORDER = 0.2  # modelled; a smaller frontier makes every step cheaper

# A population has a particle for every few edges, since a longer order needs more to keep its variance down.
_EDGES_A_PARTICLE = 4
_FEWEST_PARTICLES = 64
_MOST_PARTICLES = 8192


def population_size(edge_capacity: int) -> int:
    return min(max(edge_capacity // _EDGES_A_PARTICLE, _FEWEST_PARTICLES), _MOST_PARTICLES)


class SequentialArrays(NamedTuple):
    """Each step decides one edge. Nodes are numbered in the order in which they leave the frontier."""

    edges: AnyArray  # (edge capacity,): the edge of each step
    ends: AnyArray  # (edge capacity, 2): its two nodes
    slots: AnyArray  # (edge capacity, 2): their places in the frontier
    enters: AnyArray  # (edge capacity, 2): whether each enters the frontier at this step
    num_gone: AnyArray  # (edge capacity,): how many nodes have left after each step, never counting the last
    bottlenecks: Bottlenecks
    slot_room: AnyArray  # (slot capacity, 0): only its shape is used
    node_room: AnyArray  # (node capacity, 0): likewise
    num_steps: AnyArray
    meets_every_node: AnyArray  # if the steps miss a node, the network is never connected
    num_edges: AnyArray
    num_nodes: AnyArray

    @property
    def num_particles(self) -> int:
        return population_size(len(self.edges))

    @property
    def tick_bits(self) -> int:
        """The low bits of a particle's word, which are all that the number of a node leaves free."""
        return 32 - (len(self.node_room) - 1).bit_length()


def prepare_arrays(network: Network, edges: Parts | None) -> SequentialArrays:
    """`edges` say only where the bottlenecks are. The order does not depend on them."""
    num_nodes = network.num_nodes
    search = OrderSearch(network, joins=False)
    order = search.improve(_SECONDS_FOR_AN_ORDER).order
    layout = lay_out(order, search.shape.ends, search.shape.degree)

    leaving = [node for step in layout.steps for node in step.leaving]
    number_of = np.zeros(num_nodes, int)
    number_of[leaving] = np.arange(len(leaving))
    slot_of = np.zeros(num_nodes, int)
    slot_of[leaving] = [layout.slot[node] for node in leaving]

    ends = network.ends[order]
    enters = np.array([[node in step.entering for node in step.nodes] for step in layout.steps], bool)
    # A component whose nodes have all left is cut off, unless it is the one that holds the last node.
    num_gone = np.minimum(np.cumsum([len(step.leaving) for step in layout.steps]), num_nodes - 1)
    bottlenecks = Bottlenecks.of(network, np.zeros(network.num_edges) if edges is None else edges.log_q)

    def to_capacity(array: np.ndarray) -> np.ndarray:
        return padded(array, bucket(network.num_edges))

    return SequentialArrays(
        edges=to_capacity(np.array(order, int)),
        ends=to_capacity(number_of[ends]),
        slots=to_capacity(slot_of[ends]),
        enters=to_capacity(enters.reshape(-1, 2)),
        num_gone=to_capacity(num_gone.astype(int)),
        bottlenecks=jax.tree.map(to_capacity, bottlenecks),
        slot_room=np.zeros((snug_bucket(layout.width), 0), bool),
        node_room=np.zeros((bucket(num_nodes), 0), bool),
        num_steps=np.int32(len(order)),
        meets_every_node=np.bool_(len(leaving) == num_nodes or num_nodes == 1),
        num_edges=np.int32(network.num_edges),
        num_nodes=np.int32(num_nodes),
    )
