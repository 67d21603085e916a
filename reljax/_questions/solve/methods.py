"""The methods among which `auto` chooses for the reliability, each with the options that it gives them."""

from reljax._criteria.kinds import CONNECTIVITY
from reljax._estimate.interval import Interval
from reljax._estimate.outcome import FAILS, WORKS
from reljax._methods.dag.dag_paths import DagPaths, DagPathsMethod
from reljax._methods.diagrams.exact import Exact, ExactMethod
from reljax._methods.diagrams.frontier import Frontier, FrontierMethod
from reljax._methods.factoring.factoring import Factoring, FactoringMethod
from reljax._methods.method import Method
from reljax._methods.monte_carlo import MonteCarlo, MonteCarloMethod
from reljax._methods.permutation.permutation import Permutation, PermutationMethod
from reljax._methods.rare.contraction import Contraction, ContractionMethod
from reljax._methods.rare.node_cuts import NodeCutsMethod
from reljax._methods.rare.tree_packing import TreePacking, TreePackingMethod
from reljax._methods.scope import RELIABILITY, Scope
from reljax._methods.sequential.sequential import Sequential, SequentialMethod
from reljax._methods.splitting.splitting import Splitting, SplittingMethod
from reljax._methods.subsets.subsets import Subsets, SubsetsMethod
from reljax._methods.walks import Walks, WalksMethod
from reljax._runs.conditioning import ConditionedRun
from reljax._runs.run import Run, Settled
from reljax._runs.settings import RunSettings
from reljax._runs.subproblems import Subproblem
from reljax._structure.traversal import certain_outcome

_ANY_NETWORK = Scope(questions=(RELIABILITY,), criteria=(CONNECTIVITY,), groups=True)
# The model of a search counts too few states where there are terminals or failing nodes. Past this many, the
# search that it took for cheap is given up.
_MOST_EXACT_STATES = 300_000


class CertainMethod(Method):
    """For a block that works, or fails, whichever state its uncertain parts are in."""

    name = "exact"
    scope = _ANY_NETWORK

    def start(self, subproblem: Subproblem, settings: RunSettings) -> Run:
        works = certain_outcome(subproblem.problem)
        return Settled(self.name, Interval.exactly(WORKS if works else FAILS))


class ScenariosMethod(Method):
    """Conditions on the states of the groups. In place of options it takes the way to solve a scenario."""

    name = "scenarios"
    scope = _ANY_NETWORK

    def start(self, subproblem: Subproblem, settings: RunSettings) -> Run:
        return ConditionedRun(self.options, subproblem.block, settings)


CERTAIN = CertainMethod(None)
SCENARIOS = ScenariosMethod(None)
EXACT = ExactMethod(Exact())
CHEAP_EXACT = ExactMethod(Exact(_MOST_EXACT_STATES))
BEAM = FrontierMethod(Frontier(resample=False))
RESAMPLED_BEAM = FrontierMethod(Frontier(resample=True))
SUBSETS = SubsetsMethod(Subsets())
FACTORING = FactoringMethod(Factoring())
DAG_PATHS = DagPathsMethod(DagPaths())
MONTE_CARLO = MonteCarloMethod(MonteCarlo())
SEQUENTIAL = SequentialMethod(Sequential())
PERMUTATION = PermutationMethod(Permutation())
WALKS = WalksMethod(Walks())
SPLIT_SUCCESSES = SplittingMethod(Splitting("success"))
SPLIT_FAILURES = SplittingMethod(Splitting("failure"))
NODE_CUTS = NodeCutsMethod(None)
CONTRACTION = ContractionMethod(Contraction())
TREE_PACKING = TreePackingMethod(TreePacking())
