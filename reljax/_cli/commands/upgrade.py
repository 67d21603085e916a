"""`reljax upgrade`: the links to add within a budget, in the order in which to build them."""

import math
from argparse import ArgumentParser
from dataclasses import dataclass
from typing import NamedTuple

from reljax._cli import flags
from reljax._cli.command import Command, Response
from reljax._cli.estimate_text import seed_facts
from reljax._cli.files import CsvTable
from reljax._cli.loading import LoadedStudy
from reljax._cli.new_links import (
    OBJECTIVES_IN_WORDS,
    PATHS_ARE_FIXED,
    ChosenLinks,
    capacity_text,
    choose_links,
    how_chosen,
    load_with_offers,
)
from reljax._cli.notation import UNKNOWN_TEXT, distinct, unknown_within
from reljax._cli.output import Fact, print_facts, print_table, record_of
from reljax._cli.part_names import node_names_by_label
from reljax._cli.study import Study
from reljax._graph.rates import MINUTES_A_YEAR
from reljax._questions.upgrades.result import Upgrades
from reljax._types import Value

# What the JSON holds of an `Upgrades`.
_FIELDS = ("chosen", "candidates", "costs", "values", "intervals", "objective", "converged", "exhaustive")


@dataclass(frozen=True)
class UpgradeCommand(Command):
    name = "upgrade"
    summary = "which links to add within a budget"

    @classmethod
    def add_flags(cls, parser: ArgumentParser) -> None:
        flags.add_investment(parser)
        flags.add_failures(parser)
        flags.add_csv(parser)
        flags.add_question(parser)
        flags.add_precision(parser)
        flags.add_criterion(parser)
        flags.add_network(parser)

    def run(self, study: Study) -> "UpgradeResponse":
        if study.criterion.paths is not None:
            raise ValueError(PATHS_ARE_FIXED)
        budget = study.investment.budget
        if budget is None:
            raise ValueError("there is no budget; pass --budget, or give the study one under [investment]")
        loaded, offers = load_with_offers(study)
        with loaded.time_limit():
            chosen = choose_links(loaded, offers, budget, study.precision.max_seconds)
        seed = study.precision.seed if chosen.is_sampled else None
        return UpgradeResponse(loaded, chosen, budget, seed)


class _BuildStep(NamedTuple):
    """One new link. The fields are the columns of the CSV."""

    source: str
    target: str
    p_fail: float
    cost: float
    value: float  # of the objective, with this link and those before it
    text: str


@dataclass(frozen=True)
class UpgradeResponse(Response):
    loaded: LoadedStudy
    chosen: ChosenLinks
    budget: float
    seed: int | None

    def _steps(self) -> list[_BuildStep]:
        upgrades = self.chosen.upgrades
        names = node_names_by_label(self.loaded.graph)
        values_after = upgrades.values[1:].tolist()
        steps = []
        for candidate, value, text in zip(upgrades.chosen, values_after, self.chosen.texts, strict=True):
            u, v, p_fail = upgrades.candidates[candidate]
            cost = upgrades.costs[candidate].item()
            steps.append(_BuildStep(names[u], names[v], p_fail, cost, value, text))
        return steps

    def print_text(self) -> None:
        upgrades = self.chosen.upgrades
        steps = self._steps()
        question = "which traffic demands are lost?" if upgrades.objective == "traffic" else None
        print_facts(self.loaded.facts(question) + self._summary(steps))

        rows = [["0", "as it is", "", "", *_value_cells(upgrades, 0)]]
        for number, step in enumerate(steps, 1):
            link_cells = [step.text, f"{step.p_fail:.3g}", f"{step.cost:,.12g}"]
            rows.append([str(number), *link_cells, *_value_cells(upgrades, number)])
        header = ["step", "new link", "p_fail", "cost", upgrades.objective, "minutes a year"]
        if self.chosen.capacities is not None:
            cells = ["capacity", "", *map(capacity_text, self.chosen.capacities)]
            for row, cell in zip([header, *rows], cells, strict=True):
                row.insert(2, cell)
        print_table(header, rows, text_columns=[1])

    def _summary(self, steps: list[_BuildStep]) -> list[Fact]:
        upgrades = self.chosen.upgrades
        sought = (
            f"of {len(upgrades.candidates):,} candidates, those that lower "
            f"{OBJECTIVES_IN_WORDS[upgrades.objective]} most, within a budget of {self.budget:,.12g}"
        )
        outcome = how_chosen(upgrades)
        if steps:
            total_cost = sum(step.cost for step in steps)
            outcome = f"{len(steps)} link(s) for {total_cost:,.12g}. {outcome}"

        facts = [("sought", sought), ("chosen", outcome), *seed_facts(self.seed)]
        if not upgrades.converged:
            rtol = self.loaded.study.precision.rtol
            facts.append(("converged", f"no: stopped short of --rtol {rtol}, or of its search"))
        return facts

    def record(self) -> dict[str, Value]:
        return {
            **record_of(self.chosen.upgrades, _FIELDS),
            "links": self.chosen.texts,
            "capacities": self.chosen.capacities,
            "budget": self.budget,
            "seed": self.seed,
            **self.loaded.record(),
        }

    def csv_table(self) -> CsvTable:
        header = ["from", "to", "p_fail", "cost", self.chosen.upgrades.objective, "link"]
        if self.chosen.capacities is None:
            return CsvTable(header, self._steps())
        steps = zip(self._steps(), self.chosen.capacities.tolist(), strict=True)
        return CsvTable([*header, "capacity"], [[*step, capacity] for step, capacity in steps])


def _value_cells(upgrades: Upgrades, step: int) -> list[str]:
    """The objective after that many links, as a share and as minutes a year."""
    value = upgrades.values[step]
    low, high = upgrades.intervals[step]
    if math.isnan(value):
        return [unknown_within(f"{low:.2g}", f"{high:.2g}"), UNKNOWN_TEXT]
    # The table has no column of errors, so after a run that stopped short the ends stand for the value.
    ends = (value,) if upgrades.converged else (low, high)
    shares = distinct(f"{end:.5g}" for end in ends)
    minutes = distinct(f"{end * MINUTES_A_YEAR:.4g}" for end in ends)
    return [" to ".join(shares), " to ".join(minutes)]
