"""The rules of `auto`, in the order in which they are tried. A rule is skipped outside its method's scope."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from reljax._methods.auto.evidence import CHEAP_BRACKET, COMMON, USUAL_GOAL, Evidence
from reljax._methods.dag.dag_paths import DagPaths, DagPathsMethod
from reljax._methods.diagrams.exact import Exact, ExactMethod
from reljax._methods.diagrams.frontier import Frontier, FrontierMethod
from reljax._methods.factoring.factoring import LONGEST_TREE, Factoring, FactoringMethod
from reljax._methods.method import Method
from reljax._methods.monte_carlo import MonteCarlo, MonteCarloMethod
from reljax._methods.permutation.permutation import Permutation, PermutationMethod
from reljax._methods.rare.contraction import Contraction, ContractionMethod
from reljax._methods.rare.node_cuts import NodeCutsMethod
from reljax._methods.rare.tree_packing import TreePacking, TreePackingMethod
from reljax._methods.scope import CONNECTIVITY, RELIABILITY, Scope
from reljax._methods.sequential.sequential import Sequential, SequentialMethod
from reljax._methods.splitting.costs import sample_nanoseconds
from reljax._methods.splitting.splitting import Splitting, SplittingMethod
from reljax._methods.walks import Walks, WalksMethod
from reljax._runs.conditioning import ConditionedRun
from reljax._runs.run import Run
from reljax._runs.settings import RunSettings
from reljax._runs.subproblems import Subproblem

MOST_NODES_FOR_PACKING = 15_000
MOST_NODES_FOR_MERGING = 32  # past it, permutation has too large a variance for a tiny reliability
PAST_SIMULATION = 1e-9  # a half-width that no affordable number of trials improves on
LOOSE_GOAL = 20_000  # samples; for fewer, contraction ends before a packing is built
LEAST_BRACKETS = 4  # a beam may cost that many cheap ones, and more for a tighter goal
WALKS_PATIENCE = 120.0  # modelled seconds; where it needs more, paths come together in dense clusters
FIRST_FACTORING = 0.4  # modelled seconds, before a beam has its turn
SPLITTING_SAMPLES = 10  # populations times the goal
PACKING, PACKING_AN_EDGE = 0.5, 3e-4  # modelled seconds to pack trees and rank their cuts


COMPILE = 2.0  # modelled seconds, of a sampler
SCENARIOS = 60.0  # modelled seconds to condition on groups


class _ByScenarios(Method):
    name, scope = "scenarios", Scope(questions=(RELIABILITY,), criteria=(CONNECTIVITY,), groups=True)

    def start(self, subproblem: Subproblem, settings: RunSettings) -> Run:
        from reljax._methods.auto.auto import Auto, AutoMethod

        return ConditionedRun(AutoMethod(Auto()).start_all, subproblem.block, settings)


class Rule(NamedTuple):
    method: Method
    applies: Callable[[Evidence], bool]
    reason: str
    # The modelled seconds past which it gives way to the next rule. It always does if it is hopeless.
    patience: Callable[[Evidence], float] = lambda _: math.inf
    for_gradients: bool = True


def _beam_patience(e: Evidence) -> float:
    """A sampler's cost grows as 1 / width^2, so a tight goal makes a bracket worth more."""
    return CHEAP_BRACKET * e.share * max(LEAST_BRACKETS, (USUAL_GOAL / e.goal) ** 2 * e.has_key)


def _first_factoring_patience(e: Evidence) -> float:
    """About what a beam's first search would take, beside twice its own least."""
    return FIRST_FACTORING * e.share + 2 * (e.seconds_to_factor + e.seconds_of_steps)


def _factoring_patience(e: Evidence) -> float:
    return LONGEST_TREE if e.has_key else 2 * _beam_patience(e)


def _paths_patience(e: Evidence) -> float:
    """The time of splitting, which wins where paths mostly come together and so overstate the reliability."""
    seconds = 1e-9 * sample_nanoseconds(10 - 2 * e.log_paths, e.network.num_edges)
    return COMPILE + SPLITTING_SAMPLES / e.goal * seconds


def _suits_a_packing(e: Evidence) -> bool:
    return e.network.num_nodes <= MOST_NODES_FOR_PACKING and e.is_very_rare


def _seldom_works(e: Evidence) -> bool:
    """Not once particles have made headway: they stopped for want of time, and the others are slower."""
    return e.mostly_fails() and not (
        e.best
        and e.best_method in ("sequential", "frontier")
        and e.best.kind == "statistical"
        and e.best.rel_width < 1
    )


_CONTRACTED = "failures are rare, so it is contracted at random and finished exactly"
_FACTORING = FactoringMethod(Factoring())
_FACTORED = "failures are rare, so it is factored on its minimum cuts"
_BEAM = Rule(
    FrontierMethod(Frontier(resample=False)),
    lambda e: e.suits_a_beam(),
    "it is too wide for an exact search, so a beam of states brackets it",
    _beam_patience,
)
CERTAIN = Rule(ExactMethod(Exact()), lambda e: e.is_certain(), "its outcome is certain", for_gradients=False)
RULES = (
    Rule(ExactMethod(Exact()), lambda e: e.is_narrow(), "it is narrow enough for an exact search"),
    Rule(_FACTORING, lambda e: e.is_quickly_factored(), _FACTORED, _first_factoring_patience),
    _BEAM,
    CERTAIN,
    Rule(
        DagPathsMethod(DagPaths()),
        lambda e: e.has_few_paths(),
        "it is acyclic and under one intact path is expected, so paths are sampled",
        _paths_patience,
    ),
    Rule(
        MonteCarloMethod(MonteCarlo()),
        lambda e: e.suits_simulation(),
        "a pilot saw both outcomes often, so it is simulated directly",
    ),
    Rule(
        MonteCarloMethod(MonteCarlo()),
        lambda e: (
            e.settings.max_seconds is not None and e.suits_factoring() and e.bounds.worst.fails > COMMON
        ),
        "time ran out, with no tighter limit than that of a short simulation",
        lambda _: 0,
        for_gradients=False,
    ),
    _BEAM._replace(
        applies=lambda e: e.has_key and "frontier" in e.started and e.suits_factoring(),
        patience=lambda e: 4 * _beam_patience(e),
        for_gradients=False,
    ),
    Rule(
        _FACTORING,
        lambda e: e.suits_factoring(),
        _FACTORED,
        _factoring_patience,
        for_gradients=False,
    ),
    Rule(
        _ByScenarios(None),
        lambda e: bool(e.network.groups),
        ConditionedRun.reason,
        lambda _: SCENARIOS,
        for_gradients=False,
    ),
    _BEAM._replace(
        applies=lambda e: bool(e.network.groups) and e.has_key and not e.mostly_fails(),
        patience=lambda _: SCENARIOS / 4,
        for_gradients=False,
    ),
    Rule(
        SequentialMethod(Sequential()),
        lambda e: e.suits_particles(),
        "the reliability is tiny, so particles are steered to stay connected",
    ),
    Rule(
        FrontierMethod(Frontier(resample=True)),
        lambda e: (
            e.is_wide
            and e.has_key
            and not e.network.groups
            and e.network.num_nodes > MOST_NODES_FOR_MERGING
            and e.suits_resampling()
        ),
        "the reliability is tiny, so the host resamples a beam of states",
        for_gradients=False,
    ),
    Rule(
        PermutationMethod(Permutation()),
        lambda e: _seldom_works(e) and e.network.spanning and e.network.num_nodes <= MOST_NODES_FOR_MERGING,
        "the reliability is tiny and the nodes few, so merge orders are drawn",
        for_gradients=False,
    ),
    Rule(
        WalksMethod(Walks()),
        _seldom_works,
        "the reliability is tiny, so paths between the two terminals are sampled",
        lambda _: WALKS_PATIENCE,
        for_gradients=False,
    ),
    Rule(
        SplittingMethod(Splitting("success")),
        _seldom_works,
        "the reliability is tiny, so trials that work longest are split",
    ),
    Rule(
        NodeCutsMethod(None),
        lambda e: e.is_very_rare,
        "failures are very rare, so the cuts around single nodes are added up, "
        "and random contractions measure the rest",
        lambda e: COMPILE + PACKING + PACKING_AN_EDGE * e.network.num_edges,
        for_gradients=False,
    ),
    Rule(
        ContractionMethod(Contraction()),
        lambda e: _suits_a_packing(e) and e.samples_a_variance < LOOSE_GOAL,
        _CONTRACTED,
        lambda e: PACKING + PACKING_AN_EDGE * e.network.num_edges,
        for_gradients=False,
    ),
    Rule(
        TreePackingMethod(TreePacking()),
        _suits_a_packing,
        "failures are very rare, so cuts are drawn from a tree packing",
        for_gradients=False,
    ),
    Rule(ContractionMethod(Contraction()), lambda e: not e.mostly_fails(), _CONTRACTED),
    Rule(
        ContractionMethod(Contraction("paper")),
        lambda e: not e.mostly_fails(),
        "a light cut hides among many, so it is contracted recursively",
    ),
    Rule(
        SplittingMethod(Splitting("failure")),
        lambda e: not e.mostly_fails() and (bool(e.network.groups) or not e.network.spanning),
        "failures are rare, so trials that fail longest are split",
    ),
    Rule(
        MonteCarloMethod(MonteCarlo()),
        lambda e: e.best is None or (not e.best.trusted and e.best.half_width > PAST_SIMULATION),
        "no method made headway, so it is simulated directly",
    ),
)


def applicable(evidence: Evidence, rules: Iterable[Rule]) -> Iterator[Rule]:
    """Each is judged only once the one before it has had its turn."""
    for rule in rules:
        in_scope = rule is CERTAIN or not rule.method.scope.lack(evidence.network)
        in_scope &= not (evidence.is_wide and rule.method.stays_scalar)
        if in_scope and (evidence.has_key or not rule.method.is_sampled) and rule.applies(evidence):
            yield rule
