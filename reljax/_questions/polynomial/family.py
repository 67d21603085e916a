"""The question of `polynomial` for a family of graphs."""

from collections.abc import Iterator

from reljax._engine.family import Family
from reljax._graph.family import naming_member
from reljax._graph.graph import Graph
from reljax._methods.scope import Refusal
from reljax._questions.polynomial.choice import Counted, named_sampler, polynomial_by
from reljax._questions.polynomial.enumeration import enumerated_counts, is_small
from reljax._questions.polynomial.question import Runs, SampledPolynomial
from reljax._questions.polynomial.result import Polynomial, from_counts, stack_polynomials
from reljax._runs.settings import RunSettings
from reljax._structure.heartbeat import now_doing
from reljax._types import MethodLike, NodeLabels


class Polynomials(Family[Polynomial]):
    def __init__(
        self,
        graphs: list[Graph],
        terminals: NodeLabels,
        method: MethodLike,
        settings: RunSettings,
        reduce: bool,
    ) -> None:
        super().__init__(len(graphs), settings)
        self.method = method
        self.reduce = reduce
        self.members = []
        for position, graph in enumerate(graphs):
            with naming_member(position):
                self.members.append(Counted.of(graph, terminals))

    def answers(self) -> Iterator[dict[int, Polynomial]]:
        """The small graphs are counted together, and the others one by one."""
        if named_sampler(self.method) is None:
            now_doing("counting exactly")
            small = {
                position: network
                for position, (network, num_links) in enumerate(self.members)
                if is_small(network) and network.num_edges == num_links
            }
            for position, counts in enumerated_counts(small):
                self.found[position] = from_counts(counts, "exact")
                yield self.found
        yield from super().answers()

    def seconds_for_next(self) -> float:
        """An exact count has no partial answer. So if none can be sampled, each may take all the time."""
        share = super().seconds_for_next()
        return max(self.settings.seconds_left, share) if self.settings.seed is None else share

    def of_member(self, position: int, settings: RunSettings) -> Polynomial:
        return polynomial_by(self.method, self.members[position], settings, self.reduce)

    def preview(self, answer: dict[int, Polynomial]) -> Polynomial:
        """That of the latest graph."""
        return next(reversed(answer.values())) if answer else self._blank(0)

    def result(self, answer: dict[int, Polynomial]) -> Polynomial:
        if len(answer) < self.size and self.settings.seed is None:
            raise Refusal(f"method 'exact' ran out of time after {len(answer):,} graphs; raise max_seconds")
        return stack_polynomials(
            [answer.get(position) or self._blank(position) for position in range(self.size)]
        )

    def _blank(self, position: int) -> Polynomial:
        """One in which no count is known."""
        return SampledPolynomial(self.members[position].network, None, self.settings).result(Runs())
