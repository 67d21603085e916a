"""Network reliability in JAX: how likely is a network to stay connected when its parts fail?"""

from reljax import chip_firing, generators, plot, theory
from reljax._criteria.custom import Custom
from reljax._criteria.flow import Flow
from reljax._criteria.protected import Protected
from reljax._criteria.state import State
from reljax._criteria.within import Within
from reljax._estimate.estimate import ConvergenceWarning, Estimate
from reljax._estimate.gradient import Gradient
from reljax._estimate.states import States
from reljax._formats.read import read, read_all
from reljax._graph.arrays import from_arrays
from reljax._graph.convert import from_adjacency, from_edges
from reljax._graph.graph import Graph
from reljax._graph.groups import Group
from reljax._graph.networkx import from_networkx, to_networkx
from reljax._graph.rates import with_rates
from reljax._kernels.connectivity import is_connected
from reljax._kernels.spanning_trees import count_spanning_trees, log_spanning_trees, random_spanning_trees
from reljax._kernels.state_functions import components, distances
from reljax._methods.dag.dag_paths import DagPaths
from reljax._methods.diagrams.exact import Exact
from reljax._methods.diagrams.frontier import Frontier
from reljax._methods.enumeration import Enumeration
from reljax._methods.factoring.factoring import Factoring
from reljax._methods.monte_carlo import MonteCarlo
from reljax._methods.permutation.permutation import Permutation
from reljax._methods.rare.contraction import Contraction
from reljax._methods.rare.fpras import Fpras
from reljax._methods.rare.tree_packing import TreePacking
from reljax._methods.rare.two_step import TwoStep
from reljax._methods.sequential.sequential import Sequential
from reljax._methods.splitting.splitting import Splitting
from reljax._methods.subsets.subsets import Subsets
from reljax._methods.walks import Walks
from reljax._plans.evaluate import evaluate
from reljax._plans.expected_paths import log_expected_paths
from reljax._plans.gradient import gradient
from reljax._plans.plan import Plan
from reljax._plans.prepare import prepare
from reljax._plans.sample_states import sample_states
from reljax._plans.stack import stack
from reljax._questions.bounds.driver import bounds
from reljax._questions.bounds.options import BallProvan, Bcn, ClementsLindstrom
from reljax._questions.bounds.result import Bounds
from reljax._questions.cut_sets.driver import cut_sets
from reljax._questions.cut_sets.result import CutSets
from reljax._questions.frequency.driver import frequency
from reljax._questions.frequency.result import Frequency
from reljax._questions.importance.driver import importance
from reljax._questions.importance.result import Importance
from reljax._questions.outage_size.driver import outage_size
from reljax._questions.outage_size.result import OutageSize
from reljax._questions.outages.driver import outages
from reljax._questions.outages.pairwise import pairwise
from reljax._questions.outages.result import Outages
from reljax._questions.polynomial.driver import polynomial
from reljax._questions.polynomial.options import BottomUp, Hybrid, Smc, TopDown
from reljax._questions.polynomial.pure import sample_polynomial
from reljax._questions.polynomial.result import Polynomial
from reljax._questions.solve.driver import solve
from reljax._questions.sweep.driver import sweep
from reljax._questions.upgrades.driver import upgrades
from reljax._questions.upgrades.result import Upgrades
from reljax._structure.derived import largest_component, with_sources

__version__ = "0.1.0"

__all__ = [
    "BallProvan",
    "Bcn",
    "BottomUp",
    "Bounds",
    "ClementsLindstrom",
    "Contraction",
    "ConvergenceWarning",
    "Custom",
    "CutSets",
    "DagPaths",
    "Enumeration",
    "Estimate",
    "Exact",
    "Factoring",
    "Flow",
    "Fpras",
    "Frequency",
    "Frontier",
    "Gradient",
    "Graph",
    "Group",
    "Hybrid",
    "Importance",
    "MonteCarlo",
    "OutageSize",
    "Outages",
    "Permutation",
    "Plan",
    "Polynomial",
    "Protected",
    "Sequential",
    "Smc",
    "Splitting",
    "State",
    "States",
    "Subsets",
    "TopDown",
    "TreePacking",
    "TwoStep",
    "Upgrades",
    "Walks",
    "Within",
    "bounds",
    "chip_firing",
    "components",
    "count_spanning_trees",
    "cut_sets",
    "distances",
    "evaluate",
    "frequency",
    "from_adjacency",
    "from_arrays",
    "from_edges",
    "from_networkx",
    "generators",
    "gradient",
    "importance",
    "is_connected",
    "largest_component",
    "log_expected_paths",
    "log_spanning_trees",
    "outage_size",
    "outages",
    "pairwise",
    "plot",
    "polynomial",
    "prepare",
    "random_spanning_trees",
    "read",
    "read_all",
    "sample_polynomial",
    "sample_states",
    "solve",
    "stack",
    "sweep",
    "theory",
    "to_networkx",
    "upgrades",
    "with_rates",
    "with_sources",
]
