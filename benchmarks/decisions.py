"""Upgrades and reports."""

import itertools
import subprocess
import sys
from pathlib import Path

import numpy as np

import reljax as rj
from benchmarks.common import SCRATCH, clock, isolated, seconds, table
from tests.formats.samples import FILES
from tests.upgrading import offer

SEEDS = 12


def _germany() -> tuple[float, rj.Upgrades]:
    graph = rj.read("topohub:sndlib/germany50")
    rng = np.random.default_rng(0)
    pairs = [[graph.nodes[i] for i in rng.choice(50, 2, replace=False)] for _ in range(200)]
    return clock(lambda: rj.upgrades(graph, 0.001, candidates=pairs, budget=5))


def _water() -> tuple[float, rj.Upgrades]:
    graph = rj.with_rates(rj.read(FILES / "Net6.inp"), per_km_year=0.1, repair_hours=12)
    return clock(lambda: rj.upgrades(graph, budget=10))


def upgrades() -> str:
    rows = []
    for name, work in ("germany50 at 0.001", _germany), ("Net6.inp at 0.1 failures a km and year", _water):
        (took, found), _ = isolated(work)
        assert found.converged
        change = f"{found.objective}: {found.values[0]:.3g} to {found.values[-1]:.3g}"
        rows.append([name, f"{len(found.chosen)} of {len(found.candidates):,}", change, seconds(took)])
    return table(["Network", "Links", "Objective", "The call, cold"], rows)


def _gaps(objective: str, has_costs: bool) -> list[float]:
    gaps = []
    for seed in itertools.count():
        asked = offer(seed, objective, has_costs)
        if not (found := asked.upgrades()).exhaustive:
            gaps.append(max(found.values[-1] / asked.best() - 1, 0))
        if len(gaps) == SEEDS // 2:
            break
    return gaps


def gap() -> str:
    rows = []
    for objective in ("unreliability", "unserved", "traffic"):
        gaps = np.array(_gaps(objective, False) + _gaps(objective, True))
        rows.append(
            [objective, f"{(gaps < 1e-9).sum()} of {len(gaps)}", f"{gaps.mean():.2%}", f"{gaps.max():.2%}"]
        )
    return table(["Objective", "The best choice", "Mean excess", "Worst excess"], rows)


def reports() -> str:
    rows = []
    page = Path(SCRATCH.name) / "report.html"
    for source, *words in (
        ("topohub:sndlib/germany50", "--failures-per-km-year", "0.002"),
        (FILES / "Net6.inp", "--failures-per-km-year", "0.1", "--sources"),
    ):
        command = [
            sys.executable,
            "-m",
            "reljax",
            "report",
            source,
            *words,
            "--repair-hours",
            "12",
            "--no-cache",
            "-o",
            page,
        ]
        took, _ = clock(lambda: subprocess.check_output(command))  # noqa: B023
        rows.append([Path(source).name, seconds(took), f"{page.stat().st_size / 1e6:.2f} MB"])
    return table(["Network", "Whole process, cold", "The page"], rows)
