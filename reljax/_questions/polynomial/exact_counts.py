"""Exact counts, by the reductions and the frontier-based search of method "exact".

These only add and multiply, so they run on integer polynomials as well as on probabilities. Let a working
edge weigh 1 and a failed edge weigh x. Then the total weight of the states that work is a polynomial whose
coefficient of x^i counts those with i failed edges. For a triangle it is 1 + 3x.
"""

from reljax._graph.network import Network
from reljax._methods.diagrams.exact import ExactMethod, search_exactly
from reljax._structure.deadline import OutOfTime
from reljax._structure.frontier.masses import Objects
from reljax._structure.frontier.search import Limits
from reljax._structure.reducers import as_given, reduce
from reljax._structure.reductions import PartStates

_MOST_BYTES = 1 << 30  # for the polynomials of one step of the search
_LEAST_STATES = 100  # that are allowed beyond those, however large a polynomial is


def exact_counts(network: Network, limits: Limits, may_reduce: bool, num_links: int) -> list[int]:
    """The number of working sets of links of each size. Past the `limits`, a `Refusal` or `OutOfTime`.

    Any edges past `num_links` are the second arcs of two-way links.
    """
    from flint import fmpz_poly

    ExactMethod.require(network)
    one = fmpz_poly([1])
    x = fmpz_poly([0, 1])
    links = [PartStates(one, x)] * network.num_edges
    reduced = reduce(network, links, None) if may_reduce else as_given(network, links, None)

    total = one * reduced.factor.works  # the factor is a plain integer if nothing was reduced
    for block in reduced.blocks:
        degree = sum(link.kept.degree() for link in block.links)
        most_states = min(limits.states, _states_that_fit(degree))
        outcome = search_exactly(block, Objects(), limits._replace(states=most_states))
        if outcome.undecided:
            raise OutOfTime
        total *= outcome.works

    # Only one arc of a two-way link is ever tried. The other multiplies the total by its two states.
    total //= (one + x) ** (network.num_edges - num_links)
    return [int(total[num_links - t]) for t in range(num_links + 1)]


def _states_that_fit(degree: int) -> int:
    """How many states a step may have, if each carries a polynomial of up to this degree."""
    coefficient_bytes = 40 + degree // 8  # a count of sets of that many edges has up to that many bits
    polynomial_bytes = 100 + degree * coefficient_bytes
    # A step holds each state's polynomial, and one for each of its two successors.
    return _MOST_BYTES // (3 * polynomial_bytes) + _LEAST_STATES
