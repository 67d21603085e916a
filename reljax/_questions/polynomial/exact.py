"""Exact counts, by the reductions and the search of method `exact` run on integer polynomials."""

from reljax._graph.network import Network
from reljax._methods.diagrams.exact import ExactMethod, search_exactly
from reljax._methods.scope import Refusal
from reljax._structure.deadline import OutOfTime
from reljax._structure.frontier.masses import Objects
from reljax._structure.frontier.search import Limits
from reljax._structure.reducers import as_given, reduce
from reljax._structure.reductions import PartStates

_BYTES = 1 << 30  # for the polynomials of one step


def exact_counts(network: Network, limits: Limits, reduced: bool, num_links: int) -> list[int]:
    """The number of working sets of links of each size. Edges past `num_links` are their second arcs."""
    try:
        return _counts(network, limits, reduced, num_links)
    except OutOfTime:
        raise Refusal("method 'exact' ran out of time; raise max_seconds") from None


def _counts(network: Network, limits: Limits, reduced: bool, num_links: int) -> list[int]:
    """A failed edge weighs x, and a working one 1."""
    from flint import fmpz_poly

    ExactMethod.require(network)
    links = [PartStates(fmpz_poly([1]), fmpz_poly([0, 1]))] * network.num_edges
    parts = (reduce if reduced else as_given)(network, links, None)
    total = fmpz_poly([1]) * parts.factor.works
    for block in parts.blocks:
        size = sum(link.kept.degree() for link in block.links)
        room = min(limits.states, _BYTES // (3 * (100 + size * (40 + size // 8))) + 100)
        outcome = search_exactly(block, Objects(), limits._replace(states=room))
        if outcome.undecided:
            raise OutOfTime
        total *= outcome.works
    total //= fmpz_poly([1, 1]) ** (network.num_edges - num_links)  # one arc of each pair is never tried
    return [int(total[num_links - t]) for t in range(num_links + 1)]
