import pytest


def thorough(*values):
    """A parameter set that the default run leaves out."""
    return pytest.param(*values, marks=pytest.mark.thorough)


def thorough_in_both_forms(*values):
    """A parameter set that the default run leaves out, and that the run of the wide kernels takes too."""
    return pytest.param(*values, marks=[pytest.mark.thorough, pytest.mark.both_forms])
