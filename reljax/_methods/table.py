"""The one table of methods."""

from collections.abc import Sequence

from reljax._kernels.threefry import missing_key
from reljax._methods.dag.dag_paths import DagPathsMethod
from reljax._methods.diagrams.exact import ExactMethod
from reljax._methods.diagrams.frontier import FrontierMethod
from reljax._methods.enumeration import EnumerationMethod
from reljax._methods.factoring.factoring import FactoringMethod
from reljax._methods.method import Method, PlannedMethod
from reljax._methods.monte_carlo import MonteCarloMethod
from reljax._methods.permutation.permutation import PermutationMethod
from reljax._methods.rare.contraction import ContractionMethod
from reljax._methods.rare.fpras import FprasMethod
from reljax._methods.rare.tree_packing import TreePackingMethod
from reljax._methods.rare.two_step import TwoStepMethod
from reljax._methods.sequential.sequential import SequentialMethod
from reljax._methods.splitting.splitting import SplittingMethod
from reljax._methods.subsets.subsets import SubsetsMethod
from reljax._methods.walks import WalksMethod
from reljax._runs.settings import RunSettings
from reljax._types import MethodLike

AUTO = "auto"  # no method itself: it leaves the choice to the question's table of rules
METHODS: tuple[type[Method], ...] = (
    ExactMethod,
    FrontierMethod,
    MonteCarloMethod,
    PermutationMethod,
    TwoStepMethod,
    ContractionMethod,
    TreePackingMethod,
    DagPathsMethod,
    SplittingMethod,
    SequentialMethod,
    FprasMethod,
    FactoringMethod,
    WalksMethod,
    SubsetsMethod,
    EnumerationMethod,
)
PLANNED = tuple(method for method in METHODS if issubclass(method, PlannedMethod))


def is_auto(method: MethodLike) -> bool:
    return isinstance(method, str) and method == AUTO


def method_of(method: MethodLike, choices: Sequence[str]) -> Method:
    """The method for a name or an options object. The error for an unknown one lists `choices`."""
    for entry in METHODS:
        if isinstance(method, entry.options_type):
            return entry(method)
        if isinstance(method, str) and method == entry.name:
            return entry(entry.options_type())
    raise ValueError(f"unknown method {method!r}; choose one of {', '.join(choices)}")


def names_for(question: str, criterion: str) -> list[str]:
    """What a user may pass as `method` for that question."""
    return [AUTO, *(method.name for method in METHODS if method.scope.takes(question, criterion))]


def named_method(method: MethodLike, settings: RunSettings) -> Method | None:
    """The method that the user named, once it is known to suit a driver's other arguments. None for auto."""
    chosen = None
    if not is_auto(method):
        chosen = method_of(method, [AUTO, *(entry.name for entry in METHODS)])
    if settings.stopping != "interval" and not (chosen and chosen.has_stopping_rules):
        raise ValueError(
            f"stopping={settings.stopping!r} needs a sampler by name, such as method='dag_paths'"
        )
    if chosen and chosen.is_sampled and settings.seed is None:
        raise missing_key(chosen.name)
    return chosen


def planned_method(method: MethodLike) -> PlannedMethod:
    """The method that the user named to `prepare`."""
    chosen = None if is_auto(method) else method_of(method, [entry.name for entry in PLANNED])
    if not isinstance(chosen, PlannedMethod):
        raise ValueError(f"method {method!r} has no plan; use it with solve")
    return chosen
