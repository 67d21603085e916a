"""What `outages` and `pairwise` share: a pass for each set of sources, and the result of them all."""

import math
from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from reljax._graph.graph import Graph
from reljax._graph.parts import Parts
from reljax._graph.rates import MINUTES_A_YEAR, NoRepairTime, going_down
from reljax._methods.table import driver_method
from reljax._questions.outages.answer import Rows
from reljax._questions.outages.result import Outages
from reljax._questions.outages.rules import NAMES, ServiceRun
from reljax._questions.outages.service import Service
from reljax._runs.problem import probabilities_of
from reljax._runs.progress import Headway, reporter
from reljax._runs.settings import RunSettings, number_in
from reljax._structure.deadline import OutOfTime, check_time, cut_off_after
from reljax._types import ArrayLike, MethodLike, Progress


class Table(NamedTuple):
    """The rows as the caller sees them. Row i is number order[i] of the passes' rows, taken in turn."""

    labels: tuple[Hashable, ...]
    demand: np.ndarray
    order: np.ndarray


def parts_and_rates(
    graph: Graph,
    p_fail: ArrayLike,
    p_node_fail: ArrayLike,
    p_group_fail: ArrayLike,
    repair_hours: ArrayLike,
    node_repair_hours: ArrayLike,
) -> tuple[Parts, np.ndarray | None]:
    parts = Parts.of(*probabilities_of(graph, p_fail, p_node_fail, p_group_fail))
    try:
        return parts, going_down(graph, parts.p, repair_hours, node_repair_hours)
    except NoRepairTime:
        if repair_hours is None and node_repair_hours is None:
            return parts, None
        raise


def weights_of(demand: np.ndarray) -> np.ndarray:
    if not demand.any():
        raise ValueError("every demand is 0, so no share of it can be lost; pass demand=1 to weigh all alike")
    return (scaled := demand / demand.max()) / scaled.sum()


def served(
    passes: Sequence[Service],
    table: Table,
    method: MethodLike,
    settings: RunSettings,
    atol: float,
    reduce: bool,
    progress: Progress,
) -> Outages:
    chosen = driver_method(method, settings)
    atol = 0.0 if atol == 0 else number_in(atol, "atol", math.inf, "0 or a positive number, such as 1e-9")
    if (
        chosen.name not in NAMES
        or getattr(chosen.options, "resample", None)
        or getattr(chosen.options, "sample", None)
    ):
        raise ValueError(f"method {method!r} gives no row for each node; choose one of {', '.join(NAMES)}")
    found = [Rows.unknown(len(each.rows), each.network.num_edges, each.weights.sum()) for each in passes]

    def result() -> Outages:
        return _outages(
            Rows.gathered(found, table.order), table, passes[0].rates is not None, settings.rtol, atol
        )

    with (
        cut_off_after(settings.deadline),
        reporter(progress) as report,
        suppress(OutOfTime),
    ):
        for i, service in enumerate(passes):
            share = settings.max_seconds and max(settings.seconds_left, 1e-9) / (len(passes) - i)
            run = ServiceRun(service, settings.substream(i).lasting(share), atol, reduce)
            found[i] = run.best
            check_time()
            for _ in run.rounds(chosen):
                found[i] = run.best
                report(
                    Headway.by_width(settings.rtol * run.shortfall(), settings.rtol)
                    if len(passes) == 1
                    else Headway.by_count(i + 0.5, len(passes)),
                    result,
                )
    return result()


@np.errstate(divide="ignore")
def _outages(rows: Rows, table: Table, has_rates: bool, rtol: float, atol: float) -> Outages:
    names, counts = np.unique(rows.methods[rows.methods != "none"].astype(str), return_counts=True)
    certain = np.count_nonzero((rows.methods == "none") & (rows.kinds == 0))
    said = [*map("{} {:,}".format, names, counts), *[f"certain {certain:,}"] * bool(certain)]
    reason = (
        f"Rows by method: {', '.join(said)}." if said else "Time ran out before any method had an answer."
    )
    estimate = rows.estimate(rows.log_shortfalls(rtol, atol) <= 0, reason)
    logs = np.minimum(np.logaddexp.reduce(np.log(weights_of(table.demand)) + rows.fails, axis=1), 0)
    _, share, share_error = rows.shares.over(max(logs[0], -1e300))
    if (relative := np.expm1(min(logs[2] - logs[0], 50)) if logs[2] > logs[0] else 0) > 0:
        share_error = share_error + abs(share) * relative / (2 if estimate.kind == "statistical" else 1)
    value, low, high = np.exp(logs).tolist()
    return Outages(
        labels=table.labels,
        estimate=estimate,
        demand=table.demand,
        minutes_a_year=MINUTES_A_YEAR * estimate.unreliability,
        per_year=np.maximum(rows.per_year[0], 0) if has_rates else None,
        per_year_error=rows.per_year[1] if has_rates else None,
        unserved=value,
        unserved_interval=(low, high),
        link_share=np.clip(share, 0, 1),
        link_share_error=np.minimum(share_error, 1),
    )
