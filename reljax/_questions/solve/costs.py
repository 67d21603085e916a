"""What `auto` is willing to spend on each method, in modelled seconds, and its forecasts for them."""

import numpy as np

from reljax._graph.network import Network
from reljax._methods.splitting.costs import sample_nanoseconds
from reljax._structure.frontier.cost import SECONDS_A_TRANSITION, STEP_COST

# What counts as cheap: about as long as a sampler takes to compile, which these methods do not need to.
CHEAP_EXACT = 0.5
CHEAP_BEAM = 0.4
CHEAP_SIMULATION = 0.5
CHEAP_FACTORING = 1.5
INSTANT = 0.02  # an exact search this short is not worth another method
KEYLESS_EXACT = 2.0  # where nothing can be sampled instead
LEAST_BEAM_PATIENCE = 4 * CHEAP_BEAM  # a few searches, each with a larger beam
FIRST_FACTORING = 0.4  # before a beam has its turn
PILOT = 0.01  # of the simulation that shows which outcome is rare
WALKS_PATIENCE = 120.0  # where it needs more, the paths come together in dense clusters
SCENARIOS_PATIENCE = 60.0
KEYLESS_TURNS = 6, 25, 60  # the further turns that certified methods take, when nothing can be sampled

COMPILE = 2.0  # of a sampler
_PACKING = 0.5  # to pack trees and rank their cuts
_PACKING_AN_EDGE = 3e-4
_FLOW_AN_EDGE = 5e-6  # to set up the flows of a factoring tree
_FLOWS_A_PAIR = 3e-5  # for each pair of links at a terminal
_HUB = 4  # links more than the terminal with the fewest
_SPLITTING_POPULATIONS = 10  # times one over the goal
_LEAST_SPLITTING_LEVELS = 10


def seconds_of_steps(network: Network) -> float:
    """The fixed cost of a frontier-based search, however few its states."""
    return STEP_COST * SECONDS_A_TRANSITION * network.num_edges


def seconds_to_factor(network: Network, degrees: np.ndarray) -> float:
    """The least that factoring takes: a few flows for each link of each terminal. `degrees` are theirs."""
    # A hub takes only one flow for each link, as its bound is then too small to be worth a split.
    flows = np.where(degrees <= degrees.min() + _HUB, degrees, 1)
    return _FLOW_AN_EDGE * network.num_edges + _FLOWS_A_PAIR * float(flows @ degrees)


def seconds_to_pack(network: Network) -> float:
    """What `tree_packing` spends on the host, before its first sample."""
    return _PACKING + _PACKING_AN_EDGE * network.num_edges


def seconds_to_split(network: Network, log_paths: float, goal: float) -> float:
    """For `splitting` to find a tiny reliability. The expected number of paths says how tiny it may be."""
    seconds_each = 1e-9 * sample_nanoseconds(_LEAST_SPLITTING_LEVELS - 2 * log_paths, network.num_edges)
    return COMPILE + _SPLITTING_POPULATIONS / goal * seconds_each
