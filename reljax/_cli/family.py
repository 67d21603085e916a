"""What the answers about a file of many graphs share. Each has a row for every graph, counted from 0."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from reljax._cli.command import Response
from reljax._cli.estimate_text import seed_facts
from reljax._cli.loading import LoadedStudy
from reljax._cli.output import Fact, print_facts, print_table
from reljax._types import Axes, Value

# The fields of `LoadedStudy.record` that become lists.
_BY_GRAPH = ("num_nodes", "num_edges")


@dataclass(frozen=True)
class FamilyResponse(Response):
    family: list[LoadedStudy]
    seed: int | None

    def print_rows(self, facts: list[Fact], header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        """Print what was asked, then those facts, then a table in which each row follows its graph's size."""
        first = self.family[0]
        asked: list[Fact] = [("network", f"{first.study.network.source}: {len(self.family):,} graphs")]
        asked += [("note", note) for note in self._notes()]
        asked += [("question", first.question_in_words()), ("criterion", first.criterion_in_words())]
        asked += first.failure_facts()
        print_facts(asked + facts + seed_facts(self.seed))

        sizes = (
            [str(position), str(loaded.graph.num_nodes), str(loaded.graph.num_edges)]
            for position, loaded in enumerate(self.family)
        )
        lines = ([*size, *row] for size, row in zip(sizes, rows, strict=True))
        print_table(["graph", "nodes", "links", *header], lines)

    def shared_record(self) -> dict[str, Value]:
        return {
            "seed": self.seed,
            **self.family[0].record(),
            "notes": self._notes(),
            **{name: [getattr(loaded.graph, name) for loaded in self.family] for name in _BY_GRAPH},
        }

    def _notes(self) -> list[str]:
        return list(dict.fromkeys(note for loaded in self.family for note in loaded.notes))

    def draw(self, ax: Axes) -> None:
        raise ValueError(f"--plot draws one graph, but the file has {len(self.family):,}; leave it out")
