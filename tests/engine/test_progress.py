"""Signs of life. A beat is due at every look at the clock here, so small networks stand in for slow ones."""

import os
import sys
import threading

import jax
import networkx as nx
import numpy as np
import pytest

import reljax as rj
from reljax._runs import progress_bar
from reljax._structure import heartbeat
from reljax._structure.deadline import check_time

GRID = rj.from_networkx(nx.convert_node_labels_to_integers(nx.grid_2d_graph(4, 4))).replace(p_fail=0.1)
KEY = jax.random.key(0)
DRIVERS = {
    "solve": (lambda **more: rj.solve(GRID, **more), "running exact"),
    "named": (lambda **more: rj.solve(GRID, method="factoring", **more), "running factoring"),
    "sweep": (lambda **more: rj.sweep(GRID, [0.1, 0.2], **more), "reducing the network"),
    "importance": (lambda **more: rj.importance(GRID, **more), "how much each part matters"),
    "frequency": (lambda **more: rj.frequency(GRID, repair_hours=5, **more), "how much each part matters"),
    "outages": (lambda **more: rj.outages(GRID, sources=[0], **more), "running frontier"),
    "pairwise": (lambda **more: rj.pairwise(GRID, pairs=[(0, 5), (3, 9)], **more), "running frontier"),
    "cut_sets": (lambda **more: rj.cut_sets(GRID, **more), "listing cut sets"),
    "polynomial": (lambda **more: rj.polynomial(GRID, **more), None),
    "upgrades": (lambda **more: rj.upgrades(GRID, budget=1, **more), None),
}


@pytest.fixture
def always_due(monkeypatch):
    monkeypatch.setattr(heartbeat, "SECONDS_BETWEEN_BEATS", 0)


def reason_of(result):
    return getattr(result, "estimate", result).reason


@pytest.mark.parametrize("name", DRIVERS)
def test_every_driver_says_what_it_is_doing_and_gives_the_same_answer(name, always_due):
    run, words = DRIVERS[name]
    seen = []
    watched = run(progress=seen.append)
    assert repr(watched) == repr(run())
    assert len(seen) > 3
    if words:
        assert any(words in reason_of(result) for result in seen)


def test_a_sign_of_life_claims_nothing_that_is_not_known(always_due):
    seen = []
    truth = rj.solve(GRID, progress=seen.append).unreliability
    assert (seen[0].method, seen[0].reason) == ("none", "In progress: reducing the network.")
    for estimate in seen:
        low, high = estimate.unreliability_interval
        assert low <= truth <= high and not estimate.converged


def test_a_short_run_gives_no_sign_of_life(monkeypatch):
    monkeypatch.setattr(heartbeat, "SECONDS_BETWEEN_BEATS", np.inf)
    seen = []
    rj.solve(GRID, progress=seen.append)
    assert seen == []


def test_the_function_runs_on_the_callers_thread_and_may_stop_the_run(always_due):
    class Enough(Exception):
        pass

    def stop(estimate):
        check_time()  # as a driver that it calls would, which must not call it again
        raise Enough(threading.current_thread())

    with pytest.raises(Enough) as stopped:
        rj.solve(GRID, progress=stop)
    assert stopped.value.args == (threading.current_thread(),)
    rj.solve(GRID)  # nobody is listening any more


def test_the_bar_moves_while_the_work_reports_nothing(monkeypatch):
    class Terminal:
        def __init__(self):
            self.has_words = threading.Event()

        def write(self, text):
            if "packing trees" in text:
                self.has_words.set()

        def flush(self):
            pass

    terminal = Terminal()
    monkeypatch.setattr("sys.stderr", terminal)
    monkeypatch.setattr(progress_bar, "QUIET_SECONDS", 0)
    with progress_bar.progress_bar(True):
        heartbeat.now_doing("packing trees")
        assert terminal.has_words.wait(60)


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_the_bar_shows_on_a_terminal_that_has_no_size(monkeypatch):
    monkeypatch.setattr(progress_bar, "QUIET_SECONDS", 0)
    screen, line = os.openpty()
    with open(screen, "rb", buffering=0) as shown, open(line, "w", encoding="utf-8") as terminal:
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stderr", terminal)
            with progress_bar.progress_bar(None) as show:
                show(progress_bar.Headway(0.5, "halfway"))
        print("the end", file=terminal, flush=True)
        text = b""
        while b"the end" not in text:
            text += shown.read(4096)
    assert b"50%" in text and b"halfway" in text
