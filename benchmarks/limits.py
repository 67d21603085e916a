"""How well every driver and command keeps to `max_seconds` on large networks, and in how much memory."""

import contextlib
import io
import pickle
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import reljax as rj
from benchmarks.common import SCRATCH, isolated, report, table
from reljax._cli.main import main
from tests import large

NODES = 100_000
SHAPES: dict[str, Callable[[], rj.Graph]] = {
    "Streets": lambda: large.streets(NODES).replace(p_fail=1e-3, sources=[0]),
    "Ring": lambda: large.ring(NODES).replace(p_fail=1e-6, sources=[0]),
    "Star": lambda: large.star(NODES).replace(p_fail=1e-3),
    "Dense": lambda: large.complete(600).replace(p_fail=0.5, sources=[0]),
    "Groups": lambda: large.segments(NODES),
}
_NUM_PAIRS = 2500
_REPAIR_HOURS = 12.0
# The limits, in seconds.
_SHORT = 1.0
_LONG = 5.0
_IDLE = 0.2  # of one core
_KEY = np.zeros(2, np.uint32)

# For each question: its driver, and the words of its command.
QUESTIONS: dict[str, tuple[Callable[..., Any] | None, str | None]] = {
    "solve": (lambda graph, **limit: rj.solve(graph, key=_KEY, **limit), "solve"),
    "sweep": (
        lambda graph, **limit: rj.sweep(graph, np.geomspace(1e-6, 0.5, 20), key=_KEY, **limit),
        "sweep",
    ),
    "importance": (lambda graph, **limit: rj.importance(graph, key=_KEY, **limit), "importance"),
    "frequency": (lambda graph, **limit: rj.frequency(graph, key=_KEY, **limit), None),
    "cut_sets": (rj.cut_sets, "cuts"),
    "outages": (lambda graph, **limit: rj.outages(graph, key=_KEY, **limit), "outages"),
    "pairwise": (lambda graph, **limit: rj.pairwise(graph, key=_KEY, **limit), "pairs"),
    "upgrades": (
        lambda graph, **limit: rj.upgrades(graph, budget=3, key=_KEY, **limit),
        "upgrade --budget 3",
    ),
    "polynomial": (lambda graph, **limit: rj.polynomial(graph, key=_KEY, **limit), "polynomial"),
    "report": (None, f"report --sources --output {SCRATCH.name}/report.html"),
}


class Case(NamedTuple):
    question: str
    is_command: bool
    limit: float
    has_repair_times: bool


def cases_of(question: str) -> list[Case]:
    """The driver with the short limit and the command with the long one. One stands in if the other lacks."""
    driver, command = QUESTIONS[question]
    cases = [Case(question, driver is None, _SHORT, True), Case(question, command is not None, _LONG, True)]
    if question in ("outages", "pairwise", "report"):  # their work differs without repair times
        cases.append(Case(question, driver is None, _LONG, False))
    return cases


def build(shape: str, has_repair_times: bool) -> rj.Graph:
    graph = SHAPES[shape]()
    ends = np.random.default_rng(0).choice(graph.num_nodes, (_NUM_PAIRS, 2)).tolist()
    graph = graph.replace(traffic=[(u, v, 1) for u, v in ends if u != v])
    if not has_repair_times:
        return graph
    groups = [replace(group, repair_hours=_REPAIR_HOURS) for group in graph.groups or ()]
    return graph.replace(repair_hours=_REPAIR_HOURS, node_repair_hours=_REPAIR_HOURS, groups=groups or None)


@cache
def _saved(shape: str, has_repair_times: bool) -> Path:
    path = Path(SCRATCH.name) / f"{shape}-{has_repair_times}.pickle"
    path.write_bytes(pickle.dumps(build(shape, has_repair_times)))
    return path


def ask(graph: rj.Graph, case: Case) -> Any:
    driver, command = QUESTIONS[case.question]
    if not case.is_command:
        with warnings.catch_warnings(action="ignore"):
            return driver(graph, max_seconds=case.limit)
    name, *flags = command.split()
    if name != "cuts":
        flags += ["--seed", "0"]
    # The command is handed the graph, so that the time to read a file is left out.
    text = io.StringIO()
    reading = mock.patch("reljax._cli.loading.read_networks", return_value=[graph])
    with reading, contextlib.redirect_stdout(text), contextlib.redirect_stderr(text):
        status = main([name, "network", "--max-seconds", str(case.limit), *flags])
    assert status == 0, text.getvalue()
    return text.getvalue()


def seconds_until_idle() -> float:
    """For how long the process goes on working, while this thread sleeps."""
    step = 0.1
    waited = 0.0
    while True:
        before = time.process_time()
        time.sleep(step)
        if time.process_time() - before < _IDLE * step:
            return waited
        waited += step


def _measure(path: Path, case: Case) -> tuple[float, float]:
    """The seconds past the limit, and then those for which some core works on."""
    graph = pickle.loads(path.read_bytes())
    started = time.perf_counter()
    ask(graph, case)
    return time.perf_counter() - started - case.limit, seconds_until_idle()


def worst() -> str:
    rows = []
    longest_busy = 0.0
    for question in QUESTIONS:
        cells = []
        for shape in SHAPES:
            if (question, shape) == ("polynomial", "Groups"):
                cells.append("Refused")
                continue
            overruns = []
            memories = []
            for case in cases_of(question):
                (overrun, busy), memory = isolated(_measure, _saved(shape, case.has_repair_times), case)
                report(shape, case, f"{overrun:+.1f} s", f"busy {busy:.1f} s", f"{memory:,.0f} MB")
                overruns.append(overrun)
                memories.append(memory)
                longest_busy = max(longest_busy, busy)
            cells.append(f"{max(overruns):+.1f} s, {max(memories):,.0f} MB")
        rows.append([f"`{question}`", *cells])
    afterwards = f"After a return, no core worked on for more than {longest_busy:.1f} s."
    return f"{table(['Question', *SHAPES], rows)}\n\n{afterwards}"
