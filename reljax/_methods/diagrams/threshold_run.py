"""Certified brackets from searches along a tree, with a falling threshold.

The tree is an order of the edges in which branches are searched apart and then joined (`frontier/trees.py`).
Each search drops the states whose probability, or *mass*, is under its threshold, and the dropped mass is the
width of the bracket. Both that mass and the work go about as a power of the threshold. So the last two
searches give the two exponents, and those give the threshold that should meet the goal, and the time that it
will take.

Before any search, nodes that are all but sure to be connected are merged, and the block is reduced again.
That can take away most of a dense core. It raises the reliability by at most a known amount, the *rise*,
which is then counted as undecided.
"""

import math
import random
from decimal import Decimal

from reljax._estimate.interval import Interval
from reljax._estimate.outcome import ONE, WORKS, ZERO, Outcome
from reljax._graph.network import Network
from reljax._methods.diagrams import costs
from reljax._methods.diagrams.diagram import other_roundings
from reljax._runs.settings import RunSettings
from reljax._runs.subproblems import Subproblem, split_reduced
from reljax._structure.cores import with_cores_merged
from reljax._structure.frontier import trees
from reljax._structure.frontier.cost import RareShape
from reljax._structure.frontier.search import OverBudget
from reljax._structure.frontier.steps import Layout, lay_out
from reljax._structure.frontier.threshold import LEAST, search_above, suits_a_threshold
from reljax._structure.reducers import reduce
from reljax._structure.shared_blocks import glued
from reljax._structure.traversal import component_edges

_MOST_TREES = 8  # of which the cheapest is taken
_LARGEST_BOUNDARY = 120  # nodes, of a branch of those trees
# To compare trees, a state is taken to outweigh the threshold if at most so many of its links have failed.
_MOST_FAILURES = 4

_SHARE_FOR_CORES = 0.01  # of the mass that may stay undecided, that goes to merge cores
_WORTH_BESIDE_RISE = 10  # once the dropped mass is so many times below the rise, no search can gain much

_FIRST_THRESHOLD = 1e-9  # for a rough bracket that says how to go on
_MARGIN = 2  # on the width that is aimed at, so that the last search seldom falls just short
_MOST_GROWTH = 30  # of the work, from one search to the next,
_FEW_TRANSITIONS = 1e6  # unless it then stays under this many

# The exponents that are assumed until two searches have shown them, and the least that are believed.
_USUAL_DECAY = 0.75
_LEAST_DECAY = 0.05
_USUAL_GROWTH = 0.22
_LEAST_GROWTH = 0.2
MOST_LOG_GROWTH = 100  # in a forecast of work; it keeps the exponential finite


def allowed_undecided(found: Outcome, rtol: float, settings: RunSettings) -> Decimal:
    """The mass that a block may leave undecided, for a half-width of `rtol` in the whole answer.

    The whole fails if this block does, or with the chance `known_risk` for a cause outside the blocks.
    """
    return Decimal(2 * rtol) * min(found.works, found.fails + Decimal(settings.known_risk))


def merged_cores(subproblem: Subproblem, undecided: Decimal) -> tuple[Network, float]:
    """The block's network with its cores merged, and the rise, which is a small share of `undecided`."""
    most_rise = max(float(undecided) * _SHARE_FOR_CORES, LEAST)
    return with_cores_merged(subproblem.block.network, subproblem.problem.edges.log_p, most_rise)


class ThresholdRun:
    """Ever finer searches of one block. In each method, `goal` is the mass that may stay undecided.

    The cores are merged once, at a rise of up to 1% of the first goal. That rise always stays undecided, so a
    later goal below it cannot be met. No step may have more than `most_pairs` states, or pairs of states.

    Attributes
    ----------
    found : the latest outcome of the block as it was given, with the rise among the undecided mass.
    last : the latest outcome of the search alone.
    decay, growth : the dropped mass goes as threshold^decay, and the work as threshold^-growth.
    """

    def __init__(self, subproblem: Subproblem, goal: Decimal, most_pairs: float) -> None:
        self.network = subproblem.block.network
        self.most_pairs = most_pairs
        merged, rise = merged_cores(subproblem, goal)
        self.rise = Decimal(rise)
        if rise:
            self.factor, pieces = split_reduced(reduce(merged, subproblem.block.links))
        else:
            self.factor = WORKS
            pieces = [subproblem]

        # The reductions may have left nothing to search, or several blocks, which are searched as one.
        self.block = glued([piece.block for piece in pieces], in_place=True) if pieces else None
        self.layout = None
        if self.block is not None and suits_a_threshold(self.block):
            self.layout = _best_tree(self.block.network)
        self.can_improve = self.block is None or self.layout is not None

        self.found = self.last = Outcome(ZERO, ZERO, ONE)
        self.threshold = 1.0
        self.transitions = 0
        self.roundings = 0
        self.decay = _USUAL_DECAY
        self.growth = _USUAL_GROWTH

    def seconds_to(self, goal: Decimal) -> float:
        """A forecast of the time of the search that would meet the goal."""
        if not self.can_improve or goal < self.rise:
            return math.inf
        if self.block is None:
            return 0.0
        log_growth = min(self.growth * self._log_fall_to(goal), MOST_LOG_GROWTH)
        return costs.tree_seconds(len(self.block.links), self.transitions * math.exp(log_growth))

    def improve(self, goal: Decimal) -> Interval | None:
        """The bracket from one search toward the goal. None once there is no room for a finer one."""
        if not self.can_improve:
            return None
        try:
            self.last = self._search(goal)
        except OverBudget:
            self.can_improve = False
            return None
        self.can_improve = self.last.undecided > self.rise / _WORTH_BESIDE_RISE and self.threshold > LEAST

        # Up to the rise, what works in the merged network may fail in the real one.
        works, fails, undecided = self.factor.and_also(self.last)
        self.found = Outcome(max(works - self.rise, ZERO), fails, undecided + min(self.rise, works))
        return Interval.bracket(self.found, self.roundings + other_roundings(self.network))

    def _log_fall_to(self, goal: Decimal) -> float:
        """The log of the factor by which the threshold must fall, to meet the goal or to gain a little."""
        log_excess = float((self.last.undecided / max(goal, Decimal(LEAST))).ln())
        return max(log_excess, 1) / self.decay

    def _search(self, goal: Decimal) -> Outcome:
        """Lower the threshold, search, and fit the two exponents anew."""
        if self.block is None or self.layout is None:
            return WORKS
        is_first = not self.transitions
        if is_first:
            log_fall = -math.log(_FIRST_THRESHOLD)
        else:
            most_growth = max(_MOST_GROWTH, _FEW_TRANSITIONS / self.transitions)
            log_fall = min(self._log_fall_to(goal / _MARGIN), math.log(most_growth) / self.growth)
        self.threshold = max(self.threshold * math.exp(-log_fall), LEAST)

        outcome, transitions, self.roundings = search_above(
            self.threshold, self.block, self.layout, self.most_pairs
        )
        if not is_first and outcome.undecided:
            log_gain = float((self.last.undecided / outcome.undecided).ln())
            self.decay = min(max(log_gain / log_fall, _LEAST_DECAY), 1)
            self.growth = max(math.log(transitions / self.transitions) / log_fall, _LEAST_GROWTH)
        self.transitions = transitions
        return outcome


def _best_tree(network: Network) -> Layout | None:
    """The cheapest of a few trees. None if all are too large, or if some edge is a loop or lies apart."""
    matters = component_edges(network)
    if matters is None or not matters.all():
        return None
    ends = network.ends.tolist()
    shape = RareShape(network.num_nodes, ends, list(range(network.num_edges)), _MOST_FAILURES)
    affordable = costs.TREE_ORDER_SECONDS / (costs.TREE_ORDER_SECONDS_A_LINK * network.num_edges)
    rng = random.Random(0)
    tried = [
        trees.tree(shape, rng, _LARGEST_BOUNDARY) for _ in range(math.ceil(min(affordable, _MOST_TREES)))
    ]
    found = [tree for tree in tried if tree is not None]
    if not found:
        return None
    return lay_out(min(found, key=lambda tree: tree.cost).order, ends, shape.degree)
