"""Choose new links for a study, as `reljax upgrade` and the report both do.

The public `upgrades` takes candidates only as pairs of nodes with a probability. A table of candidates can
also make a link one-way or put it in a shared risk group, and the report searches with less effort. So this
module calls the search beneath that driver.
"""

from typing import NamedTuple

import numpy as np

from reljax._cli.flow_question import amount_text
from reljax._cli.loading import GraphForm, LoadedStudy, about_sources, load, settings_for_candidates
from reljax._cli.part_names import link_texts
from reljax._cli.study import Study
from reljax._formats.candidate_table import Defaults, read_candidates
from reljax._graph.candidates import NO_TWIN, Candidates, default_candidates
from reljax._graph.graph import Graph, labels_of, model_of
from reljax._graph.labels import Column
from reljax._questions.upgrades.driver import EFFORT, Upgrading
from reljax._questions.upgrades.result import Upgrades
from reljax._runs.problem import probabilities_of

OBJECTIVES_IN_WORDS = {
    "unreliability": "the unreliability",
    "unserved": "the unserved share of the demand",
    "traffic": "the lost share of the traffic",
}


# Why there is nothing to choose under --paths.
PATHS_ARE_FIXED = (
    "--paths fixes the routes, so no new link can help; with --protected in its place, they are chosen anew "
    "for each choice of links"
)


class Offers(NamedTuple):
    """The links that could be added."""

    links: Candidates
    costs: np.ndarray | None  # (candidates,), or None if no costs were given
    columns: tuple[Column, ...] = ()  # of their table, if they have one


class ChosenLinks(NamedTuple):
    upgrades: Upgrades
    texts: list[str]  # each chosen link in a few words
    is_sampled: bool  # whether any evaluation drew samples, so that the seed matters
    capacities: np.ndarray | None  # (chosen,), under `Flow` alone


def load_with_offers(study: Study) -> tuple[LoadedStudy, Offers]:
    """Load a study and its candidates. What was decided about the candidates is among the study's notes."""
    objective = study.investment.objective
    if objective == "unserved":
        study = about_sources(study)
    loaded = load(study, form=GraphForm.TERMINALS_AND_SOURCES)

    # This raises if the links have no probabilities, which is the thing to say before any candidate is read.
    probabilities_of(loaded.graph)
    if objective in ("unserved", "traffic") and study.question.terminals:
        raise ValueError(f"--objective {objective} takes no --terminals; leave out one of the two")
    if objective == "traffic" and not loaded.graph.traffic:
        loaded = loaded.with_notes(["The file gives no traffic, so all pairs weigh alike."])

    path = study.investment.candidates
    if not path:
        return loaded, Offers(default_candidates(loaded.graph), costs=None)
    offers, notes = _read_offers(path, loaded)
    return loaded.with_notes(notes), offers


def _read_offers(path: str, loaded: LoadedStudy) -> tuple[Offers, list[str]]:
    # What the study says of every link also holds for a candidate whose row says nothing else.
    failures = loaded.study.failures
    defaults = Defaults(
        p_fail=failures.p_fail_from_availability if failures.p_fail is None else failures.p_fail,
        per_year=failures.failures_per_year,
        per_km_year=failures.failures_per_km_year,
        repair_hours=failures.repair_hours,
    )
    needed: tuple[str, ...] = ()
    if loaded.criterion is not None and loaded.paths is None:
        needed = loaded.criterion._with_new_links(loaded.graph).fields
    settings = settings_for_candidates(loaded.study)
    table = read_candidates(
        path, loaded.graph, settings, defaults, "length_km" in needed, "capacity" in needed
    )
    return Offers(table.links, table.costs, table.columns), table.notes


def choose_links(
    loaded: LoadedStudy, offers: Offers, budget: float, max_seconds: float | None, share_of_effort: float = 1
) -> ChosenLinks:
    """Search for the best links within the budget, with that share of the effort that `upgrades` makes."""
    objective = loaded.study.investment.objective
    if objective is None:
        objective = "unserved" if loaded.is_about_demand else "unreliability"
    costs = np.ones(len(offers.links.ends)) if offers.costs is None else offers.costs
    asks_if_fed = loaded.sources is not None and objective == "unreliability"

    # The time limit is for the whole search, and the other options for each evaluation in it.
    options = loaded.driver_options()
    del options["max_seconds"]
    search = Upgrading(loaded.graph, objective, offers.links, costs, asks_if_fed, options, max_seconds)
    upgrades = search.run(budget, share_of_effort * EFFORT, None)
    return ChosenLinks(
        upgrades=upgrades,
        texts=_texts_of_chosen(loaded.graph, offers.links, upgrades),
        is_sampled=any(evaluation.is_sampled for evaluation in search.found.values()),
        capacities=_new_capacities(upgrades) if loaded.is_about_flow else None,
    )


def _new_capacities(upgrades: Upgrades) -> np.ndarray:
    """(chosen,): as they were evaluated, also where a candidate stated none."""
    graph = upgrades.graph
    capacities = model_of(graph).get("capacity", np.full(graph.num_edges, np.inf))
    return capacities[graph.num_edges - len(upgrades.chosen) :]


def capacity_text(capacity: float) -> str:
    return "unlimited" if capacity == np.inf else amount_text(capacity)


def _texts_of_chosen(graph: Graph, candidates: Candidates, upgrades: Upgrades) -> list[str]:
    """A second link is named after the one that it runs beside, and any other by its ends."""
    labels = labels_of(graph)
    present_links = link_texts(graph)
    texts = []
    for candidate in upgrades.chosen:
        twin = candidates.twins[candidate]
        if twin == NO_TWIN:
            u, v = candidates.ends[candidate].tolist()
            arrow = "-" if candidates.two_way[candidate] else "->"
            texts.append(f"{labels.describe(u)} {arrow} {labels.describe(v)}")
        else:
            texts.append(f"beside {present_links[twin]}")
    return texts


def how_chosen(upgrades: Upgrades) -> str:
    """How far the choice can be trusted, or why it is empty."""
    if not upgrades.chosen:
        if not upgrades.converged:
            return "The search stopped short before it had chosen any. Give it more --max-seconds."
        return "No candidate within the budget was found to help. Others can be given with --candidates."
    if upgrades.exhaustive:
        return "Every choice within the budget was tried."
    return "It is the best choice that a search found, and a better one may exist."
