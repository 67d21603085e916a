"""The mean of non-negative weighted samples, and an interval for it that allows for heavy tails."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from reljax._estimate.estimate import Summary
from reljax._estimate.outcome import Outcome
from reljax._types import AnyArray, Namespace, Tally

# The least effective sample size, (sum x)^2 / sum x^2, and the least where it is under half the count.
TRUSTED_SIZE, TRUSTED_SKEWED_SIZE = 20, 100
FEWEST_SAMPLES = 4  # with fewer, the interval is all of [0, 1]
LOG_TRUSTED_REACH = 1.0  # an interval that reaches further above the smaller probability has not found it
# Where `Moments.log_missing` may be tabulated: minus the log of the chance of what can have gone unseen.
RARITIES = np.linspace(-2, 22, 13)


class Moments(NamedTuple):
    """A tally of independent samples of a reliability or an unreliability, in units of exp(`log_scale`)."""

    count: AnyArray
    log_scale: AnyArray  # of the largest sample
    mean: AnyArray
    squares: AnyArray  # the sum of squared deviations
    log_unseen: AnyArray  # how large a sample that has not come up may be
    log_missing: (
        AnyArray  # a bound on a part of the mean that sampling may not find, or one for each RARITIES
    )
    of_failure: AnyArray
    sound: AnyArray  # False where the method knows that it is outside its regime

    @classmethod
    def of(
        cls,
        log_samples: AnyArray,
        valid: AnyArray,
        xp: Namespace,
        *,
        of_failure: AnyArray,
        log_unseen: AnyArray = -np.inf,
        log_missing: AnyArray = -np.inf,
        sound: AnyArray = True,
    ) -> "Moments":
        """The tally of the `valid` entries of a vector of logs."""
        dtype = log_samples.dtype
        count, log_scale = valid.sum().astype(dtype), xp.where(valid, log_samples, -xp.inf).max()
        samples = _scaled(xp.where(valid, log_samples, -xp.inf), log_scale, xp)
        mean = samples.sum() / xp.maximum(count, 1)
        squares = xp.where(valid, (samples - mean) ** 2, 0).sum()
        bounds = xp.asarray(log_unseen, dtype), xp.asarray(log_missing, dtype)
        return cls(count, log_scale, mean, squares, *bounds, xp.asarray(of_failure), xp.asarray(sound))

    def merge(self, other: "Moments", xp: Namespace) -> "Moments":
        count, log_scale = self.count + other.count, xp.maximum(self.log_scale, other.log_scale)
        a, b = _scaled(self.log_scale, log_scale, xp), _scaled(other.log_scale, log_scale, xp)
        gap, share = b * other.mean - a * self.mean, other.count / xp.maximum(count, 1)
        mean = a * self.mean + gap * share
        squares = a**2 * self.squares + b**2 * other.squares + gap**2 * self.count * share
        bounds = (
            xp.maximum(self.log_unseen, other.log_unseen),
            xp.maximum(self.log_missing, other.log_missing),
        )
        side = xp.where(other.count > 0, other.of_failure, self.of_failure)
        return Moments(count, log_scale, mean, squares, *bounds, side, self.sound & other.sound)

    def log_unit(self, xp: Namespace, lineages: int = 1) -> AnyArray:
        """The probability that one sample yet to come could stand for, or one of its `lineages`."""
        count = xp.maximum(self.count, 1)
        largest = xp.maximum(self.log_scale - math.log(lineages), self.log_unseen)
        return xp.where(
            self.sound, xp.logaddexp(largest - xp.log(count), self._log_missing(1 / count, xp)), 0
        )

    def _log_missing(self, unseen: AnyArray, xp: Namespace) -> AnyArray:
        """A table is convex, so between its entries a straight line errs on the safe side."""
        if not self.log_missing.ndim:
            return self.log_missing
        return xp.interp(-xp.log(unseen), RARITIES.astype(self.count.dtype), self.log_missing, left=0.0)

    def summary(self, confidence: float, xp: Namespace) -> Summary:
        """Student's interval, widened on each side for values too rare to have come up in `count` samples.

        Such values have a chance of at most log(2 / (1 - confidence)) / count. They are taken to be as
        low as 0, and as high as the largest sample or `log_unseen`. Rounding is allowed for too.
        """
        with np.errstate(all="ignore"):
            n, seen = self.count, self.mean > 0
            log_mean = xp.minimum(self.log_scale + xp.log(self.mean), 0)
            error = xp.where(seen, xp.sqrt(self.squares / (n * xp.maximum(n - 1, 1))) / self.mean, xp.inf)
            rounding = 8 * xp.finfo(n.dtype).eps * (4 - xp.where(seen, log_mean, 0))
            unseen = -math.log((1 - confidence) / 2) / n
            spread = student_quantile(confidence, xp.maximum(n - 1, 1)) * error + rounding
            low = log_mean + xp.log1p(-xp.minimum(spread + unseen, 1))
            log_excess = xp.maximum(self.log_scale + xp.log1p(-xp.minimum(self.mean, 1)), self.log_unseen)
            high = xp.where(seen, log_mean + xp.log1p(spread), -xp.inf)
            high = xp.logaddexp(high, log_excess + xp.log(unseen))
            sound, missing = self.sound & (n >= FEWEST_SAMPLES), self._log_missing(unseen, xp)
            high = xp.where(sound, xp.minimum(xp.logaddexp(high, missing), 0), 0)
            own = xp.stack([log_mean, xp.where(sound, low, -xp.inf), high])
            other = log_complement(xp.stack([own[0], own[2], own[1]]), xp)
            error = xp.maximum(error, xp.maximum(rounding / 2, 1 / n))
            rel_error = error * xp.exp(xp.maximum(own[0] - other[0], 0))
            size = n / (1 + self.squares / (n * self.mean**2))
            trusted = sound & seen & (size >= xp.clip(n / 2, TRUSTED_SIZE, TRUSTED_SKEWED_SIZE))
            trusted &= xp.where(own[0] <= other[0], own[2] - own[0], other[2] - other[0]) <= LOG_TRUSTED_REACH
            trusted &= (own[0] <= other[0]) | (other[1] > -xp.inf)
            log_r, log_u = xp.where(self.of_failure, other, own), xp.where(self.of_failure, own, other)
            return Summary(log_r, log_u, rel_error, trusted)


class BothSides(NamedTuple):
    """Samples that give both probabilities to full precision. The smaller one is reported."""

    failure: Moments
    success: Moments

    def merge(self, other: "BothSides", xp: Namespace) -> "BothSides":
        return BothSides(self.failure.merge(other.failure, xp), self.success.merge(other.success, xp))

    def log_unit(self, xp: Namespace, lineages: int = 1) -> AnyArray:
        return self.smaller(xp).log_unit(xp, lineages)

    def smaller(self, xp: Namespace) -> Moments:
        fails_less = self.failure.mean * xp.exp(self.failure.log_scale) <= 0.5
        return Moments(*(xp.where(fails_less, a, b) for a, b in zip(*self, strict=True)))

    def summary(self, confidence: float, xp: Namespace) -> Summary:
        return self.smaller(xp).summary(confidence, xp)


class WithFactor(NamedTuple):
    """A tally, and an independent requirement whose chance is known."""

    tally: Tally
    log_works: AnyArray

    def merge(self, other: "WithFactor", xp: Namespace) -> "WithFactor":
        return WithFactor(self.tally.merge(other.tally, xp), self.log_works)

    def summary(self, confidence: float, xp: Namespace) -> Summary:
        inner = self.tally.summary(confidence, xp)
        factor = Outcome(self.log_works, log_complement(self.log_works, xp), -np.inf)
        log_r, log_u, _ = factor.and_also(Outcome(inner[0], inner[1], -np.inf), xp.logaddexp, xp.add)
        log_u = xp.minimum(log_u, 0)
        before = xp.minimum(inner.log_reliability[0], inner.log_unreliability[0]) + self.log_works
        shrink = _scaled(before, xp.minimum(log_r[0], log_u[0]), xp)
        rel_error = xp.where(shrink > 0, inner.rel_error * shrink, inner.rel_error)
        return Summary(log_r, log_u, rel_error, inner.trusted)


def _scaled(log_value: AnyArray, log_scale: AnyArray, xp: Namespace) -> AnyArray:
    return xp.exp(log_value - finite(log_scale, xp))


def log_complement(log_p: AnyArray, xp: Namespace) -> AnyArray:
    """log(1 - p), accurate at both ends."""
    with np.errstate(divide="ignore"):
        return xp.where(log_p < -0.7, xp.log1p(-xp.exp(log_p)), xp.log(-xp.expm1(log_p)))


def log_missed(log_value: AnyArray, shortfall: AnyArray, xp: Namespace) -> AnyArray:
    """What a value misses if the truth is exp(shortfall) times as large. A chance, so at most 1."""
    return xp.minimum(log_value + shortfall + log_complement(-shortfall, xp), 0)


def student_quantile(confidence: float, freedom: AnyArray) -> AnyArray:
    """The two-sided quantile of Student's t, by its Cornish-Fisher series, good from 5 degrees up."""
    z = -NormalDist().inv_cdf((1 - confidence) / 2)
    terms = [(z**3 + z) / 4, (5 * z**5 + 16 * z**3 + 3 * z) / 96]
    terms.append((3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384)
    return z + (terms[0] + (terms[1] + (terms[2] + z**9 / 100 / freedom) / freedom) / freedom) / freedom


def finite(log_scale: AnyArray, xp: Namespace) -> AnyArray:
    """A shift for logs whose largest is `log_scale`, which is safe to subtract if they are all -inf."""
    return xp.where(log_scale > -xp.inf, log_scale, 0)
