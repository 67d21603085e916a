"""The interface of every method.

A `Method` serves the drivers: it starts a `Run` on a block, which improves an answer round by round. A
`Planner` serves `prepare` and `evaluate`. Most methods are both, and so are a `PlannedMethod`.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import jax
from jax import Array
from jax.sharding import Mesh

from reljax._estimate.estimate import Estimate
from reljax._estimate.interval import Interval
from reljax._estimate.outcome import FAILS
from reljax._graph.graph import Graph
from reljax._graph.network import Network
from reljax._graph.parts import ByKind, Parts, Problem, Wanted
from reljax._methods.options import Options
from reljax._methods.scope import Refusal, Scope
from reljax._runs.conditioning import ConditionedRun
from reljax._runs.refine import Refinement
from reljax._runs.run import Run
from reljax._runs.settings import RunSettings
from reljax._runs.solution import LogGradient, Solution
from reljax._runs.subproblems import Subproblem
from reljax._structure.shared_blocks import glued
from reljax._structure.traversal import certain_outcome
from reljax._types import Key, PyTree


class Batched(NamedTuple):
    """The unreliability's slopes from independent batches, or from one if nothing is sampled."""

    estimate: Estimate
    log_scales: Array  # (batches, 1), or (batches, parts)
    values: Array  # (batches, parts), divided by the exp of those
    log_hidden: Array  # (parts,): what an event that never came up would add, or a bound on the error


@dataclass(frozen=True)
class InForm(ABC):  # noqa: B024
    """Something that runs its kernels in one of two forms: scalar for a CPU, or wide for an accelerator.

    It is hashable, and static under `jit`.
    """

    is_wide: bool = field(default=False, kw_only=True)

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_static(cls)

    @property
    def stays_scalar(self) -> bool:
        """Whether it has compiled loops that no accelerator runs well."""
        return False

    def in_form(self, is_wide: bool) -> Self:
        return replace(self, is_wide=is_wide and not self.stays_scalar)


@dataclass(frozen=True)
class Method(InForm):
    """A method bound to its options."""

    options: Any  # of `options_type`
    name: ClassVar[str]
    options_type: ClassVar[type[Options]]
    scope: ClassVar[Scope] = Scope()
    # A sampled method needs a key. It runs once, on all blocks glued together, and so compiles once.
    is_sampled: ClassVar[bool] = False
    has_stopping_rules: ClassVar[bool] = False  # whether it takes stopping="dklr" and "aa"

    @classmethod
    def require(cls, network: Network) -> None:
        """Refuse a network outside `scope`."""
        lack = cls.scope.lack(network)
        if lack:
            raise Refusal(f"method {cls.name!r} needs {lack}")

    @abstractmethod
    def start(self, subproblem: Subproblem, settings: RunSettings) -> Run:
        """Begin the work on a subproblem that is in `scope`."""

    def start_all(self, known: Interval, blocks: list[Subproblem], settings: RunSettings) -> Refinement:
        """Begin the work on a problem: a `known` factor, and blocks that must all work too."""
        if self.is_sampled:
            known, blocks = self._for_one_sampler(known, blocks)
        return self.start_each(known, blocks, settings)

    def start_each(self, known: Interval, blocks: list[Subproblem], settings: RunSettings) -> Refinement:
        """The same, with a run for each of the blocks as they are."""
        is_alone = self.is_sampled and len(blocks) == 1
        runs: list[Run] = []
        for index, block in enumerate(blocks):
            # Runs must not share their random numbers.
            own_settings = settings if is_alone else settings.substream(index)
            runs.append(self._start_block(block, own_settings))
        return Refinement(known, runs, settings.rtol)

    def _for_one_sampler(
        self, known: Interval, blocks: list[Subproblem]
    ) -> tuple[Interval, list[Subproblem]]:
        """The same problem with its blocks glued into one, so that a sampler compiles once."""
        # Those that are conditioned on stay apart, or their scenarios would multiply.
        apart = [block for block in blocks if self._conditions_on(block)]
        rest = [block for block in blocks if not self._conditions_on(block)]
        if not rest:
            return known, apart
        whole = Subproblem(glued([block.block for block in rest])) if len(rest) > 1 else rest[0]
        # A sampler would wait for ever to see an outcome that cannot happen.
        works = certain_outcome(whole.problem)
        if works is None:
            return known, [*apart, whole]
        if works:
            return known, apart
        return Interval.exactly(FAILS), []

    def _start_block(self, block: Subproblem, settings: RunSettings) -> Run:
        if self._conditions_on(block):
            self.require(replace(block.network, groups=()))
            return ConditionedRun(self.start_all, block.block, settings)
        self.require(block.network)
        return self.start(block, settings)

    def _conditions_on(self, block: Subproblem) -> bool:
        """Whether the block has groups that this method cannot take, and is solved scenario by scenario."""
        return bool(block.network.groups) and not self.scope.groups

    def label(self, names: Collection[str]) -> str:
        """`Estimate.method`, after runs of those names."""
        return self.name

    def gradient(self, solution: Solution, wanted: Wanted, settings: RunSettings) -> LogGradient | None:
        """The derivatives in the `wanted` kinds of part. None leaves them to `auto`."""
        return None

    def sweep_plan(self, problem: Problem, solved: Estimate | None, seconds: float) -> "PlannedMethod | None":
        """The method of a plan that may serve many points of a sweep at once, if one is worth making.

        A sweep asks before its first point, and after each that it has `solved`. A plan may cost `seconds`.
        """
        return None


class Planner(InForm):
    """What a `Plan` needs: host work, and then a pure function."""

    name: ClassVar[str]

    @abstractmethod
    def prepare(self, network: Network, edges: Parts | None) -> PyTree:
        """Host work, giving NumPy arrays that stay valid if padded with zeros. `edges` say where to tune."""

    @abstractmethod
    def evaluate(self, arrays: PyTree, p: ByKind, seed: Array | None, request: PyTree) -> Estimate:
        """The pure half. `p` is padded with zeros, and `request` is what `request` returned."""

    def check_node_failures(self, arrays: PyTree) -> None:
        """Raise if this plan cannot take `p_node_fail`."""

    def request(self, arrays: PyTree, key: Key, num_samples: int | None, mesh: Mesh | None) -> PyTree:
        """Check the sampling arguments outside `jit`. Returns the seed, and a pytree for `evaluate`."""
        return None, None


class PlannedMethod(Method, Planner):
    """A method that also splits into `prepare` and a pure `evaluate`."""

    def prepare_traced(self, graph: Graph, edges: Parts | None) -> PyTree:
        """`prepare` as a pure function, for a method whose scope has `traced`.

        The graph has one root and no groups. Its padding is last, and its edges fill their capacity.
        """
        raise NotImplementedError

    @abstractmethod
    def slope_batches(
        self, arrays: PyTree, p: ByKind, seed: Array, request: PyTree, wanted: Wanted
    ) -> Batched:
        """`evaluate`, with what `gradient` needs to give derivatives and their errors."""
