"""What every method provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
from jax import Array

from reljax._estimate.estimate import Estimate
from reljax._graph.network import Network
from reljax._graph.parts import ByKind, Parts
from reljax._structure.traversal import directed_cycle, on_terminal_paths

DEFAULT_P_FAIL = 0.01  # where a plan is tuned if nothing else is known


class Refusal(ValueError):
    """A method does not apply to a network. The message names one that does."""


def _useful_cycle(network: Network) -> list[int] | None:
    useful = on_terminal_paths(network) if network.directed else None
    return None if useful is None else directed_cycle(network.num_nodes, network.ends[useful])


def is_acyclic_or_undirected(network: Network) -> bool:
    """Whether it is undirected, or has no cycle on the paths to its terminals."""
    return not _useful_cycle(network)


def require_acyclic(network: Network, method: str) -> None:
    """Refuse a network with a cycle on the paths to its terminals."""
    if cycle := _useful_cycle(network):
        shown = [network.name_of(node) for node in cycle[:8]] + ["..."] * (len(cycle) > 8)
        raise Refusal(
            f"method {method!r} needs the arcs between the terminals to be acyclic, but they hold the cycle "
            f"{' -> '.join([*shown, shown[0]])}; use method 'monte_carlo'"
        )


def require_all_terminal(network: Network, method: str) -> None:
    require_undirected(network, method)
    if not network.all_terminal:
        raise Refusal(
            f"method {method!r} needs every node to be a terminal; for a subset use 'frontier' or 'splitting'"
        )


def require_undirected(network: Network, method: str) -> None:
    if network.directed:
        raise Refusal(
            f"method {method!r} needs an undirected graph; use 'monte_carlo', or 'dag_paths' if acyclic"
        )


class Options:
    """Base of the frozen, hashable option objects that users pass as `method`."""


def require_positive(options: Options, *names: str) -> None:
    for name in names:
        value = getattr(options, name)
        if value is not None and (isinstance(value, bool) or not hasattr(value, "__index__") or value < 1):
            raise ValueError(f"{type(options).__name__}({name}={value!r}): {name} must be a positive integer")


def require_choice(options: Options, name: str, choices: tuple[str | None, ...]) -> None:
    if getattr(options, name) not in choices:
        given = f"{type(options).__name__}({name}={getattr(options, name)!r})"
        raise ValueError(f"{given}: {name} must be one of {', '.join(map(repr, choices))}")


@dataclass(frozen=True)
class Method(ABC):
    """A method bound to its options. It is hashable, and static under `jit`."""

    options: Any
    name: ClassVar[str]
    options_type: ClassVar[type[Options]]

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_static(cls)

    @abstractmethod
    def prepare(self, network: Network, edges: Parts | None) -> Any:
        """Host work, giving a pytree of NumPy arrays that stays valid when padded with zeros.

        `edges` say where to tune, if the method tunes.
        """

    @abstractmethod
    def evaluate(self, arrays: Any, p: ByKind, seed: Array | None, request: Any) -> Estimate:
        """The pure half. `p` is padded with zeros, and `request` is what `request` returned."""

    def check_node_failures(self, arrays: Any) -> None:  # noqa: B027
        """Raise if this plan cannot take `p_node_fail`."""

    def request(self, arrays: Any, key: Any, num_samples: int | None, mesh: Any) -> tuple[Any, Any]:
        """Check the sampling arguments outside `jit`. Returns the seed and a pytree for `evaluate`."""
        return None, None
