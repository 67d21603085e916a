"""Shared risk groups."""

from collections.abc import Callable
from typing import Any

import numpy as np

import reljax as rj
from benchmarks.common import clock, isolated, seconds, table
from tests.groups import local_groups, regional_groups

GRAPHS: dict[str, tuple[Callable[[], rj.Graph], float]] = {
    "germany50, 40 local groups at 1e-3": (
        lambda: local_groups(rj.read("topohub:sndlib/germany50"), 40, 1e-3),
        1e-3,
    ),
    "germany50, 200 regional groups at 1e-5": (
        lambda: regional_groups(rj.read("topohub:sndlib/germany50"), 200, 1e-5),
        1e-3,
    ),
    "backbone/world, 1000 local groups at 1e-4": (
        lambda: local_groups(rj.read("topohub:backbone/world"), 1000, 1e-4),
        1e-4,
    ),
}


def _call(name: str, driver: str) -> tuple[float, Any]:
    build, p_fail = GRAPHS[name]
    graph = build()
    options = {"key": np.zeros(2, np.uint32)} if driver == "solve" else {}
    return clock(lambda: getattr(rj, driver)(graph, p_fail, **options))


def cold() -> str:
    rows = []
    for name, (_, p_fail) in GRAPHS.items():
        (took, found), (listing, cuts) = (
            isolated(_call, name, driver)[0] for driver in ("solve", "cut_sets")
        )
        assert found.converged and cuts.complete
        rows.append([name, p_fail, f"{found.unreliability:.4g}", found.kind, seconds(took), seconds(listing)])
    return table(["Network", "Links' `p_fail`", "Unreliability", "Kind", "`solve`", "Top 20 cut sets"], rows)
