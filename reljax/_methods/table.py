"""The one table of methods."""

from collections.abc import Sequence

from reljax._kernels.threefry import missing_key
from reljax._methods.auto import AutoMethod
from reljax._methods.dag.dag_paths import DagPathsMethod
from reljax._methods.diagrams.exact import ExactMethod
from reljax._methods.diagrams.frontier import FrontierMethod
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
from reljax._methods.walks import WalksMethod
from reljax._runs.settings import RunSettings
from reljax._types import MethodLike

METHODS: tuple[type[Method], ...] = (
    AutoMethod,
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
)
PLANNED = tuple(method for method in METHODS if issubclass(method, PlannedMethod))


def method_of(method: MethodLike, among: Sequence[type[Method]] | None = None) -> Method:
    """The method for a name or an options object. An unknown one is told the names `among` those."""
    for entry in METHODS:
        if isinstance(method, entry.options_type):
            return entry(method)
        if isinstance(method, str) and method == entry.name:
            return entry(entry.options_type())
    names = ", ".join(entry.name for entry in among or METHODS)
    raise ValueError(f"unknown method {method!r}; choose one of {names}")


def names_for(question: str, criterion: str) -> list[str]:
    """What a user may pass as `method` for that question."""
    return ["auto", *(method.name for method in METHODS if method.scope.takes(question, criterion))]


def named_method(method: MethodLike, settings: RunSettings) -> Method | None:
    """The method that the user named, once it is known to suit a driver's other arguments. None for auto."""
    chosen = method_of(method)
    if settings.stopping != "interval" and not chosen.has_stopping_rules:
        raise ValueError(
            f"stopping={settings.stopping!r} needs a sampler by name, such as method='dag_paths'"
        )
    if chosen.is_sampled and settings.seed is None:
        raise missing_key(chosen.name)
    return None if chosen.name == "auto" else chosen
