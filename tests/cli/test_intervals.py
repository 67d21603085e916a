"""The ends of every printed interval come in the right order."""

import json
from dataclasses import replace

import numpy as np

import reljax as rj
from reljax._cli.estimate_text import estimate_facts


def test_the_ends_near_one_come_from_the_opposite_ends_of_the_complement():
    exact = rj.solve(rj.from_edges([("a", "b")]), 1e-12)
    ends = np.array([0.99e-12, 1.01e-12])
    certified = replace(
        exact,
        kind="certified",
        rel_error=0.01,
        log_unreliability_interval=tuple(np.log(ends)),
        log_reliability_interval=tuple(np.log1p(-ends[::-1])),
    )
    facts = dict(estimate_facts(certified, confidence=0.95))
    assert facts["unreliability"] == "1.0000e-12  (certified: 9.9000e-13 to 1.0100e-12)"
    assert facts["reliability"] == "1 - 1e-12  (certified: 1 - 1.01e-12 to 1 - 9.9e-13)"


def test_the_bounds_hold_the_exact_values_between_them(cli):
    name = "topohub:sndlib/abilene"
    exact = rj.solve(rj.read(name), 0.1)
    (point,) = json.loads(cli("bounds", name, "--p-fail", 0.1, "--json")[1])["points"]
    for side in ("reliability", "unreliability"):
        low, high = point[f"{side}_interval"]
        assert low < getattr(exact, side) < high
