"""The tally of weighted samples, against the same statistics computed plainly."""

import math

import numpy as np
from scipy import stats

from reljax._estimate.moments import Moments, WithFactor
from tests.tolerance import approx

SAMPLES = 1e-3 * np.random.default_rng(0).uniform(0.5, 1.5, 400)


def tally(samples, **allowances):
    return Moments.of(np.log(samples), np.ones(len(samples), bool), np, of_failure=True, **allowances)


def test_merged_tallies_give_the_mean_and_error_of_all_their_samples():
    # Sorted, so that the two halves differ in their means and their units.
    low, high = np.split(np.sort(SAMPLES), [150])
    summary = tally(low).merge(tally(high), np).summary(0.95, np)
    assert math.exp(summary.log_unreliability[0]) == approx(SAMPLES.mean(), rel=1e-12)
    assert summary.rel_error == approx(stats.sem(SAMPLES) / SAMPLES.mean(), rel=1e-12)


def test_what_may_be_missing_raises_the_high_end_alone():
    plain = np.exp(tally(SAMPLES).summary(0.95, np).log_unreliability)
    allowing = np.exp(tally(SAMPLES, log_missing=math.log(2e-4)).summary(0.95, np).log_unreliability)
    assert allowing.tolist() == approx([plain[0], plain[1], plain[2] + 2e-4], rel=1e-12)


def test_a_known_factor_scales_the_absolute_error():
    summary = WithFactor(tally(SAMPLES), math.log(0.9)).summary(0.95, np)
    unreliability = 0.1 + 0.9 * SAMPLES.mean()
    assert math.exp(summary.log_unreliability[0]) == approx(unreliability, rel=1e-12)
    assert summary.rel_error == approx(0.9 * stats.sem(SAMPLES) / unreliability, rel=1e-12)
