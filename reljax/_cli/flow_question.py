"""What a question about terminals or sources comes to under `--flow`, in words.

That hangs on the demands, the traffic and who the sources are. So the words are read off the structure
function that the drivers use, and not worked out from the flags a second time.
"""

import numpy as np

from reljax._criteria.connections import Connections
from reljax._criteria.criterion import structure_function
from reljax._criteria.flow import Flow
from reljax._criteria.transport import PooledTransport, Transport
from reljax._graph.graph import Graph, labels_of
from reljax._graph.labels import shortened
from reljax._graph.views import network_of


def amount_text(amount: float) -> str:
    return f"{amount:,.10g}"


def flow_question(flow: Flow, graph: Graph, sources: list[str] | None, terminals: list[str] | None) -> str:
    """`graph` is as `solve` gets it. The nodes are given by their shown names, as in `LoadedStudy`."""
    structure = structure_function(flow, graph, Connections.of_terminals(network_of(graph)))
    assert isinstance(structure, Transport)
    if sources is not None:
        origin = shortened(sources)
        targets = terminals
    elif terminals is None:
        origin = f"{labels_of(graph).describe(0)}, the first node,"
        targets = None
    else:
        origin, *targets = terminals

    if isinstance(structure, PooledTransport):
        (shipment,) = structure.shipments
        total = shipment.demands.sum()
        part = amount_text(total - shipment.spare) + " of" if shipment.spare else "all"
        whose = f" of {shortened(targets)}" if targets else ""
        return f"can {part} the demand{whose}, {amount_text(total)} in all, be met at once from {origin}?"

    amounts = np.array([shipment.demands.sum() for shipment in structure.shipments])
    what = amount_text(amounts[0])
    if np.ptp(amounts) > 0:
        what = "its traffic" if flow.share is None else f"{100 * flow.share:g}% of its traffic"
    if targets is not None and len(targets) <= 1:
        return f"can {what} flow from {origin} to {shortened(targets) if targets else 'itself'}?"
    whom = "every other node" if targets is None else f"each of {shortened(targets)}"
    return f"for {whom}, taken alone, can {what} flow to it from {origin.removesuffix(',')}?"
