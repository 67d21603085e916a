"""Calls from several threads leave each other, and the process, as they were."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import jax
import networkx as nx
import pytest

import reljax as rj
from reljax._questions.upgrades import objectives

RING = rj.from_networkx(nx.cycle_graph(5))
PETERSEN = rj.from_networkx(nx.petersen_graph())


def stop_short():
    return rj.solve(PETERSEN, 0.3, method=rj.Frontier(max_states=1, resample=False), key=jax.random.key(0))


def test_upgrades_silence_no_warning_of_another_thread_or_of_a_later_call(monkeypatch):
    # The first call begins an evaluation before the second does, and also ends before it.
    is_inside = {name: threading.Event() for name in "ab"}
    may_go_on = {name: threading.Event() for name in "ab"}
    own = threading.local()

    def held_up(*arguments, **options):
        is_inside[own.name].set()
        assert may_go_on[own.name].wait(60)
        return rj.solve(*arguments, **options)

    def upgrade(name):
        own.name = name
        return rj.upgrades(RING, 0.1, budget=0)

    monkeypatch.setattr(objectives, "solve", held_up)
    filters = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        calls = {}
        for name in "ab":
            calls[name] = pool.submit(upgrade, name)
            assert is_inside[name].wait(60)
        filters_meanwhile = list(warnings.filters)
        with pytest.warns(rj.ConvergenceWarning):
            stop_short()
        for name in "ab":
            may_go_on[name].set()
            calls[name].result()
    assert filters_meanwhile == filters == warnings.filters
