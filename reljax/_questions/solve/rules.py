"""The rules by which `auto` chooses a method for the reliability of one block.

Answers that hold for certain come first, while they are cheap. Then a pilot simulation shows whether both
outcomes are common, or success is rare, or failure is. Each of those has its own samplers, from the most
special to the most general. docs/methods.md has this table in words.
"""

from collections.abc import Iterator

import numpy as np

from reljax._engine.rules import Rule, RuleRun, RuleTable
from reljax._estimate.binomial import TRUSTED_COUNT
from reljax._graph.network import Network
from reljax._methods.factoring.factoring import LONGEST_TREE
from reljax._methods.sequential.sequential import suits
from reljax._methods.subsets import costs as subsets_costs
from reljax._questions.solve import costs, methods
from reljax._questions.solve.evidence import BlockEvidence
from reljax._runs.conditioning import ConditionedRun
from reljax._structure.traversal import certain_outcome

STRONG = 0.02  # a median p_fail past which long paths are too often broken for factoring to bound anything
_USUAL_GOAL = 0.01  # a tighter one costs a sampler more, and so makes a bracket worth more
_DENSE = 8  # links at each terminal, from which a beam would have to follow too many failures to meet a cut
# An outcome this common is simulated directly. The samplers for rare outcomes cost some 200 trials a sample,
# at a relative variance near 1. Splitting, which is all there is for other networks, costs five times that.
_COMMON_IF_SPANNING = 0.005
_COMMON = 0.001
_MOST_NODES_FOR_PACKING = 15_000
_MOST_NODES_FOR_MERGING = 32  # past it, permutation has too large a variance for a tiny reliability
_FEW_SAMPLES = 20_000  # with fewer, contraction ends before a packing is built
_PAST_SIMULATION = 1e-9  # a half-width that no affordable number of trials improves on
_MOST_SHORT_OF_TIME = 2  # a sampler with this many times too little time ends only 1.4 times as wide


def is_common(chance: float, network: Network) -> bool:
    """Whether an outcome with that chance is best found by direct simulation."""
    has_rare_samplers = network.spanning and not network.groups
    return chance > (_COMMON_IF_SPANNING if has_rare_samplers else _COMMON)


# The conditions.


def _is_worth_a_search(block: BlockEvidence) -> bool:
    """Not if the fixed cost of its steps alone is more than a sampler's."""
    return not block.has_key or costs.seconds_of_steps(block.network) < 2 * costs.CHEAP_BEAM


def _is_narrow(block: BlockEvidence) -> bool:
    return _is_worth_a_search(block) and block.exact_run.orders.is_cheap(_exact_patience(block))


def _is_small_and_dense(block: BlockEvidence) -> bool:
    """Where it is quicker to go through the sets of nodes than through the states of a frontier."""
    seconds = subsets_costs.seconds(block.network.num_nodes)
    if seconds > _exact_patience(block):
        return False
    return not block.exact_run.orders.is_cheap(max(seconds, costs.INSTANT))


def _is_quickly_factored(block: BlockEvidence) -> bool:
    if np.median(block.subproblem.problem.edges.p) > STRONG:
        return False
    # In a dense graph, the samplers for all-terminal failures are quicker still.
    if block.network.spanning and block.terminal_degrees.min() >= _DENSE:
        return False
    budget = costs.CHEAP_FACTORING * block.share * max(1, _tightness(block))
    return block.seconds_to_factor < min(budget, LONGEST_TREE)


def _suits_a_beam(block: BlockEvidence) -> bool:
    if not block.has_key:
        return True
    if not _is_worth_a_search(block):
        return False
    has_other_way = block.network.spanning or methods.FACTORING in block.tried
    if has_other_way and block.least_neighbours >= _DENSE:
        return False
    return block.seconds_of_first_beam < costs.LEAST_BEAM_PATIENCE * block.share


def _is_certain(block: BlockEvidence) -> bool:
    return certain_outcome(block.subproblem.problem) is not None


def _has_few_paths(block: BlockEvidence) -> bool:
    """Laumanns and Zenklusen's rule: under one intact path is expected."""
    return block.log_paths < 0


def _suits_simulation(block: BlockEvidence) -> bool:
    if block.is_past_a_pilot:
        return False
    counts, seconds_a_trial = block.pilot
    if min(counts) < TRUSTED_COUNT:
        return False
    rarer = min(counts) / sum(counts)
    seconds = block.samples_a_variance / rarer * seconds_a_trial
    return is_common(rarer, block.network) or seconds < costs.CHEAP_SIMULATION


def _suits_long_factoring(block: BlockEvidence) -> bool:
    """Where failure is the rare outcome, and the only sampler that is left for it is splitting."""
    if block.seconds_to_factor > LONGEST_TREE:
        return False
    if not block.has_key:
        return block.best.bounds.best.fails < 0.5
    return not (block.network.spanning or block.mostly_fails)


def _needs_a_limit_first(block: BlockEvidence) -> bool:
    """Factoring may take all the time that there is, and still end with no useful upper bound."""
    if block.settings.max_seconds is None or block.network.groups:
        return False
    return _suits_long_factoring(block) and block.best.bounds.worst.fails > _COMMON


def _has_groups(block: BlockEvidence) -> bool:
    return bool(block.network.groups)


def _has_groups_and_seldom_fails(block: BlockEvidence) -> bool:
    return _has_groups(block) and block.has_key and not block.mostly_fails


def _suits_particles(block: BlockEvidence) -> bool:
    return block.mostly_fails and suits(block.network, block.subproblem.problem.edges)


def _suits_resampling(block: BlockEvidence) -> bool:
    """In place of particles, whose loops are too slow on an accelerator."""
    network = block.network
    if not (block.is_wide and block.has_key) or network.groups:
        return False
    return network.num_nodes > _MOST_NODES_FOR_MERGING and network.spanning and block.mostly_fails


def _seldom_works(block: BlockEvidence) -> bool:
    """Not once particles have made headway. They stopped for want of time, and the others are slower."""
    if not block.mostly_fails:
        return False
    best = block.best
    is_by_particles = best.leader is not None and best.leader.name in ("sequential", "frontier")
    return not (is_by_particles and best.answer.kind == "statistical" and best.answer.rel_width < 1)


def _suits_merging(block: BlockEvidence) -> bool:
    network = block.network
    return _seldom_works(block) and network.spanning and network.num_nodes <= _MOST_NODES_FOR_MERGING


def _is_very_rare(block: BlockEvidence) -> bool:
    return block.is_very_rare


def _suits_a_packing(block: BlockEvidence) -> bool:
    return block.network.num_nodes <= _MOST_NODES_FOR_PACKING and block.is_very_rare


def _ends_before_a_packing(block: BlockEvidence) -> bool:
    return _suits_a_packing(block) and block.samples_a_variance < _FEW_SAMPLES


def _seldom_fails(block: BlockEvidence) -> bool:
    return not block.mostly_fails


def _suits_splitting_failures(block: BlockEvidence) -> bool:
    return _seldom_fails(block) and (_has_groups(block) or not block.network.spanning)


def _has_no_headway(block: BlockEvidence) -> bool:
    best = block.best.answer
    return not best.trusted and best.half_width > _PAST_SIMULATION


# The patiences.


def _tightness(block: BlockEvidence) -> float:
    """How many times more a sampler costs for this goal than for the usual one."""
    return (_USUAL_GOAL / block.best.goal) ** 2


def _exact_patience(block: BlockEvidence) -> float:
    return costs.CHEAP_EXACT * block.share if block.has_key else costs.KEYLESS_EXACT


def _beam_patience(block: BlockEvidence) -> float:
    cheap_beams = costs.LEAST_BEAM_PATIENCE / costs.CHEAP_BEAM
    if block.has_key:
        cheap_beams = max(cheap_beams, _tightness(block))
    return costs.CHEAP_BEAM * block.share * cheap_beams


def _first_factoring_patience(block: BlockEvidence) -> float:
    """About what a beam's first search would take, beside twice its own least."""
    least = block.seconds_to_factor + costs.seconds_of_steps(block.network)
    return costs.FIRST_FACTORING * block.share + 2 * least


def _long_factoring_patience(block: BlockEvidence) -> float:
    if not block.has_key:
        return 2 * _beam_patience(block)
    # A tree has no useful answer until it is sampled, while the samplers after it have one at any time.
    return min(LONGEST_TREE, _MOST_SHORT_OF_TIME * block.settings.seconds_left)


def _paths_patience(block: BlockEvidence) -> float:
    """The time of splitting, which wins where paths mostly come together and so overstate the reliability."""
    return costs.seconds_to_split(block.network, block.log_paths, block.best.goal)


_FACTORED = "failures are rare, so it is factored on its minimum cuts"
_BRACKETED = "its frontier is too large for an exact search, so a beam of states brackets it"
_CONTRACTED = "failures are rare, so it is contracted at random and finished exactly"

_IN_ORDER = (
    # Exact and certified answers, while they are cheap.
    Rule(methods.SUBSETS, _is_small_and_dense, "it is small and dense, so its sets of nodes are summed over"),
    Rule(methods.CHEAP_EXACT, _is_narrow, "it is narrow enough for an exact search"),
    Rule(methods.FACTORING, _is_quickly_factored, _FACTORED, _first_factoring_patience),
    Rule(methods.BEAM, _suits_a_beam, _BRACKETED, _beam_patience),
    Rule(methods.CERTAIN, _is_certain, "its outcome is certain", even_if_late=True),
    # Samplers that are quick where they fit.
    Rule(
        methods.DAG_PATHS,
        _has_few_paths,
        "it is acyclic and under one intact path is expected, so paths are sampled",
        _paths_patience,
    ),
    Rule(
        methods.MONTE_CARLO, _suits_simulation, "a pilot saw both outcomes often, so it is simulated directly"
    ),
    # Rare failures between some terminals, or with groups, where certified answers are worth a longer wait.
    Rule(
        methods.MONTE_CARLO,
        _needs_a_limit_first,
        "time ran out, with no tighter limit than that of a short simulation",
        lambda block: 0,
    ),
    Rule(methods.FACTORING, _suits_long_factoring, _FACTORED, _long_factoring_patience),
    Rule(methods.SCENARIOS, _has_groups, ConditionedRun.reason, lambda block: costs.SCENARIOS_PATIENCE),
    Rule(methods.BEAM, _has_groups_and_seldom_fails, _BRACKETED, lambda block: costs.SCENARIOS_PATIENCE / 4),
    # Rare success.
    Rule(
        methods.SEQUENTIAL,
        _suits_particles,
        "the reliability is tiny, so particles are steered to stay connected",
    ),
    Rule(
        methods.RESAMPLED_BEAM,
        _suits_resampling,
        "the reliability is tiny, so the host resamples a beam of states",
    ),
    Rule(
        methods.PERMUTATION,
        _suits_merging,
        "the reliability is tiny and the nodes few, so merge orders are drawn",
    ),
    Rule(
        methods.WALKS,
        _seldom_works,
        "the reliability is tiny, so paths between the two terminals are sampled",
        lambda block: costs.WALKS_PATIENCE,
    ),
    Rule(
        methods.SPLIT_SUCCESSES,
        _seldom_works,
        "the reliability is tiny, so trials that work longest are split",
    ),
    # Rare failure.
    Rule(
        methods.NODE_CUTS,
        _is_very_rare,
        "failures are very rare, so the cuts around single nodes are added up, "
        "and random contractions measure the rest",
        lambda block: costs.COMPILE + costs.seconds_to_pack(block.network),
    ),
    Rule(
        methods.CONTRACTION,
        _ends_before_a_packing,
        _CONTRACTED,
        lambda block: costs.seconds_to_pack(block.network),
    ),
    Rule(
        methods.TREE_PACKING,
        _suits_a_packing,
        "failures are very rare, so cuts are drawn from a tree packing",
    ),
    Rule(methods.CONTRACTION, _seldom_fails, _CONTRACTED),
    Rule(
        methods.SPLIT_FAILURES,
        _suits_splitting_failures,
        "failures are rare, so trials that fail longest are split",
    ),
    # The last resort.
    Rule(methods.MONTE_CARLO, _has_no_headway, "no method made headway, so it is simulated directly"),
)


def _further_turns(run: RuleRun) -> Iterator[Rule]:
    """For the methods that gave way, once those that they gave way to have done no better."""
    block = run.evidence
    if not block.has_key:
        for seconds in costs.KEYLESS_TURNS:
            for rule in list(run.rule_of.values()):
                yield rule.again(seconds)
    if block.best.leader is None:
        return
    # The leader goes on to the end. With a key and no time limit, a bracket has had all that it is worth.
    rule = run.rule_of[block.best.leader]
    if block.settings.max_seconds or rule.method.is_sampled or not block.has_key:
        yield rule.again(None)


RULES = RuleTable(_IN_ORDER, _further_turns)
