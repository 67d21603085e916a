"""What a study or the flags say of how all links and all nodes fail, and the graph with that applied."""

from dataclasses import dataclass

import numpy as np

from reljax._formats.parts import centres_of_stars, with_stars_failing_once
from reljax._graph.graph import Graph, labels_of, model_of
from reljax._graph.rates import with_node_repair_hours, with_rates
from reljax._graph.views import has_failing_nodes


@dataclass(frozen=True)
class FailureInput:
    """How the links and nodes fail. Each value holds for all of them, and None leaves what the file says.

    The links may be given a `p_fail`, an availability or failure rates, but only one of the three.
    """

    p_fail: float | None = None
    # An availability is kept as 1 minus itself, since a float would lose the digits of 0.999999999999.
    p_fail_from_availability: float | None = None
    failures_per_year: float | None = None
    failures_per_km_year: float | None = None
    repair_hours: float | None = None
    p_node_fail: float | None = None  # of every node but the sources
    node_repair_hours: float | None = None


def with_link_failures(graph: Graph, failures: FailureInput) -> tuple[Graph, str | None]:
    """The graph with the links' probabilities and repair time, and where the probabilities came from."""
    stated, origin = _with_all_links_alike(graph, failures)
    is_unit = np.array(labels_of(graph).is_unit or (), bool)
    if stated is graph or not is_unit.any():
        return stated, origin
    # A generating unit is a link only in the model. What is said of the lines is not meant for it.
    hours = stated.repair_hours
    if hours is not None and graph.repair_hours is not None:
        hours = np.where(is_unit & ~np.isnan(graph.repair_hours), graph.repair_hours, hours)
    p_fail = np.where(is_unit, model_of(graph)["p_fail"], model_of(stated)["p_fail"])
    return stated.replace(
        p_fail=p_fail, repair_hours=hours
    ), f"{origin}; the generating units keep their own probabilities"


def _with_all_links_alike(graph: Graph, failures: FailureInput) -> tuple[Graph, str | None]:
    has_p_fail = failures.p_fail is not None
    has_availability = failures.p_fail_from_availability is not None
    has_rates = failures.failures_per_year is not None or failures.failures_per_km_year is not None
    if [has_p_fail, has_availability, has_rates].count(True) > 1:
        raise ValueError("give the links one of --p-fail, --availability, or failure rates, and not several")
    if has_rates:
        return _with_stated_rates(graph, failures)

    labels = labels_of(graph)
    file_origin = labels.origins.get("p_fail", "the file")
    has_repair_time = failures.repair_hours is not None
    uses_the_file = not (has_p_fail or has_availability)
    if uses_the_file and has_repair_time and labels.per_year is not None:
        # The file gives rates, so its probabilities depend on the repair time.
        graph = with_rates(graph, repair_hours=failures.repair_hours)
        return graph, f"{labels_of(graph).origins['p_fail']}; rates from {file_origin}"

    if has_repair_time:
        graph = graph.replace(repair_hours=failures.repair_hours)
    if not uses_the_file:
        p_fail = failures.p_fail if has_p_fail else failures.p_fail_from_availability
        flag = "--p-fail" if has_p_fail else "--availability"
        return with_stars_failing_once(
            graph.replace(p_fail=p_fail)
        ), f"p_fail {p_fail:g} for every link, from {flag}"
    if graph.p_fail is None:
        return graph, None
    if has_repair_time:
        return graph, f"from {file_origin}, which --repair-hours does not change"
    return graph, f"from {file_origin}"


def _with_stated_rates(graph: Graph, failures: FailureInput) -> tuple[Graph, str]:
    graph = with_rates(
        graph,
        per_year=failures.failures_per_year,
        per_km_year=failures.failures_per_km_year,
        repair_hours=failures.repair_hours,
    )
    graph = with_stars_failing_once(graph)
    origins = labels_of(graph).origins
    if failures.failures_per_km_year is None:
        return graph, origins["p_fail"]
    return graph, f"{origins['p_fail']}; lengths from {origins.get('length_km')}"


def with_node_failures(
    graph: Graph, failures: FailureInput, source_positions: list[int]
) -> tuple[Graph, str | None]:
    """The graph with the nodes' probabilities and repair time, and where the probabilities came from."""
    if failures.node_repair_hours is not None:
        graph = with_node_repair_hours(graph, failures.node_repair_hours)
    if failures.p_node_fail is None:
        file_origin = labels_of(graph).origins.get("p_node_fail")
        return graph, f"from {file_origin}" if has_failing_nodes(graph) else None

    # The centre of a three-winding transformer is no real node, and the transformer fails as a link does.
    is_spared = np.isin(np.arange(graph.num_nodes), [*source_positions, *centres_of_stars(graph)])
    graph = graph.replace(p_node_fail=np.where(is_spared, 0, failures.p_node_fail))
    whom = "every node but the sources" if source_positions else "every node"
    return graph, f"{failures.p_node_fail:g} for {whom}, from --p-node-fail"
