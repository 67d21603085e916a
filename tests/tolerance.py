import pytest


def approx(expected, rel=None, abs=None):
    """`pytest.approx` without its default `abs` of 1e-12, under which 0.0 passes for any rare probability."""
    return pytest.approx(expected, rel or 1e-6, 0) if abs is None else pytest.approx(expected, rel, abs)
