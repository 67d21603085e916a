"""The mean of weighted samples, and an interval for it that allows for heavy tails.

A sampler for rare events gives independent samples from 0 up, whose mean is a reliability or an
unreliability. Student's interval alone would be too narrow for them. Much of the mean may lie in values so
rare that none has come up, and then the spread that was seen says nothing of them.

So the interval has an allowance for those. A set of values that did not come up in n samples has a chance of
at most log(2 / (1 - confidence)) / n, which is 3.7 / n at 95%. The low end is lowered as if such values were
0. The high end is raised as if they were as large as the largest sample, or as a bound that the method gives.

Here 1,000 samples are all 1e-6, and so have no spread. The low end is still 0.37% below them.

>>> logs = np.full(1000, math.log(1e-6))
>>> valid = np.ones(1000, bool)
>>> def show(tally):
...     return [f"{value:.4g}" for value in np.exp(tally.summary(0.95, np).log_unreliability)]
>>> show(Moments.of(logs, valid, np, of_failure=True))
['1e-06', '9.963e-07', '1e-06']

If the method says that one sample could have been 1e-4, the high end rises by 0.37% of that.

>>> show(Moments.of(logs, valid, np, of_failure=True, log_unseen=math.log(1e-4)))
['1e-06', '9.963e-07', '1.369e-06']

Samples arrive as logs, and are summed in units of the largest, since they may be far too small for a float.
Everything here runs both on the host and in pure code: `xp` is `numpy` or `jax.numpy`.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from reljax._estimate.estimate import Summary
from reljax._estimate.logs import log_complement, scaled
from reljax._estimate.outcome import Outcome
from reljax._types import AnyArray, Namespace, Tally

# The error of a mean is trusted only from these effective sample sizes up. The first is for samples of much
# the same size. The second is for skewed ones, whose effective size is under half their number.
TRUSTED_SIZE = 20
TRUSTED_SKEWED_SIZE = 100
# With fewer samples the spread says nothing, and the interval is all of [0, 1].
FEWEST_SAMPLES = 4
# An interval whose high end is more than e times the smaller probability has not found that probability.
LOG_TRUSTED_REACH = 1.0
# The points at which `Moments.log_missing` may be tabulated. A *rarity* is minus the log of the chance of
# what can have gone unseen, so it grows as the log of the number of samples.
RARITIES = np.linspace(-2, 22, 13)
# The entries of the (3,) arrays in a `Summary`.
_VALUE, _LOW, _HIGH = range(3)


class Moments(NamedTuple):
    """A tally of independent samples of a reliability or an unreliability. All but one field are scalars."""

    count: AnyArray  # the number of samples, as a float
    log_scale: AnyArray  # the log of the largest sample, which is the unit of the next two
    mean: AnyArray
    squares: AnyArray  # the sum of squared deviations from the mean
    # The log of how large one sample that has not come up may be.
    log_unseen: AnyArray
    # The log of a bound on a part of the mean that the sampler may not find at all. It is a scalar, or has an
    # entry for each of RARITIES if the bound falls as samples are added.
    log_missing: AnyArray
    of_failure: AnyArray  # whether the mean is the unreliability
    sound: AnyArray  # False if the method knows that it is outside its regime; the interval is then [0, 1]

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
        """The tally of (samples,) logs. Those that the (samples,) mask `valid` leaves out are padding."""
        dtype = log_samples.dtype
        count = valid.sum().astype(dtype)
        log_samples = xp.where(valid, log_samples, -xp.inf)
        log_scale = log_samples.max()
        samples = scaled(log_samples, log_scale, xp)
        mean = samples.sum() / xp.maximum(count, 1)
        squares = xp.where(valid, (samples - mean) ** 2, 0).sum()
        return cls(
            count=count,
            log_scale=log_scale,
            mean=mean,
            squares=squares,
            log_unseen=xp.asarray(log_unseen, dtype),
            log_missing=xp.asarray(log_missing, dtype),
            of_failure=xp.asarray(of_failure),
            sound=xp.asarray(sound),
        )

    def merge(self, other: "Moments", xp: Namespace) -> "Moments":
        """The tally of the samples of both. Either may be empty."""
        count = self.count + other.count
        log_scale = xp.maximum(self.log_scale, other.log_scale)
        # These bring each tally to the larger of the two units.
        own_factor = scaled(self.log_scale, log_scale, xp)
        other_factor = scaled(other.log_scale, log_scale, xp)

        # The joint spread is that within the two, plus that between their means. No term is negative, so
        # nothing cancels.
        gap = other_factor * other.mean - own_factor * self.mean
        other_share = other.count / xp.maximum(count, 1)
        mean = own_factor * self.mean + gap * other_share
        within = own_factor**2 * self.squares + other_factor**2 * other.squares
        between = gap**2 * self.count * other_share
        return Moments(
            count=count,
            log_scale=log_scale,
            mean=mean,
            squares=within + between,
            log_unseen=xp.maximum(self.log_unseen, other.log_unseen),
            log_missing=xp.maximum(self.log_missing, other.log_missing),
            of_failure=xp.where(other.count > 0, other.of_failure, self.of_failure),
            sound=self.sound & other.sound,
        )

    def log_unit(self, xp: Namespace, lineages: int = 1) -> AnyArray:
        """The log of the probability that one sample yet to come could stand for.

        This is how much an event may matter though it never came up, which a gradient's error allows for. If
        a sample is a population with several independent `lineages`, such an event would show in one of them.
        """
        count = xp.maximum(self.count, 1)
        log_largest = xp.maximum(self.log_scale - math.log(lineages), self.log_unseen)
        log_unit = xp.logaddexp(log_largest - xp.log(count), self._log_missing(1 / count, xp))
        return xp.where(self.sound, log_unit, 0)

    def _log_missing(self, unseen_chance: AnyArray, xp: Namespace) -> AnyArray:
        """`log_missing` as a scalar, given the chance of what can have gone unseen."""
        if not self.log_missing.ndim:
            return self.log_missing
        # A table is convex, so between its entries a straight line errs on the safe side. Before its first
        # entry, everything may be missing.
        rarity = -xp.log(unseen_chance)
        return xp.interp(rarity, RARITIES.astype(self.count.dtype), self.log_missing, left=0.0)

    def summary(self, confidence: float, xp: Namespace) -> Summary:
        """Both probabilities with their intervals, the relative error, and whether that can be trusted."""
        with np.errstate(all="ignore"):
            n = self.count
            any_seen = self.mean > 0
            is_sound = self.sound & (n >= FEWEST_SAMPLES)
            # Weights can push the mean past 1, where no probability is.
            log_mean = xp.minimum(self.log_scale + xp.log(self.mean), 0)

            # These errors are all relative to the mean. A log of size L is rounded by about L times epsilon,
            # so the allowance for rounding grows as the mean gets small.
            freedom = xp.maximum(n - 1, 1)
            standard_error = xp.where(any_seen, xp.sqrt(self.squares / (n * freedom)) / self.mean, xp.inf)
            rounding = 8 * xp.finfo(n.dtype).eps * (4 - xp.where(any_seen, log_mean, 0))
            half_width = student_quantile(confidence, freedom) * standard_error + rounding

            # The other probability is the complement of the sampled one, so its ends change places.
            low, high = self._log_interval(log_mean, half_width, is_sound, confidence, xp)
            sampled = xp.stack([log_mean, low, high])
            complement = log_complement(xp.stack([sampled[_VALUE], sampled[_HIGH], sampled[_LOW]]), xp)

            # Samples that are all alike have no spread, but one more could differ. So the error is never
            # under 1 / n. It is reported relative to the smaller probability, which may be the complement.
            error = xp.maximum(standard_error, xp.maximum(rounding / 2, 1 / n))
            rel_error = error * xp.exp(xp.maximum(sampled[_VALUE] - complement[_VALUE], 0))

            trusted = is_sound & any_seen & self._has_enough_samples(xp)
            trusted &= _has_found_the_smaller(sampled, complement, xp)
            return Summary(
                log_reliability=xp.where(self.of_failure, complement, sampled),
                log_unreliability=xp.where(self.of_failure, sampled, complement),
                rel_error=rel_error,
                trusted=trusted,
            )

    def _log_interval(
        self, log_mean: AnyArray, half_width: AnyArray, is_sound: AnyArray, confidence: float, xp: Namespace
    ) -> tuple[AnyArray, AnyArray]:
        """The logs of both ends: a relative `half_width` about the mean, and then the allowance."""
        unseen_chance = -math.log((1 - confidence) / 2) / self.count
        low = log_mean + xp.log1p(-xp.minimum(half_width + unseen_chance, 1))

        # A rare value may lie as far above the mean as the largest sample does, or be as large as the bound.
        log_above_mean = self.log_scale + xp.log1p(-xp.minimum(self.mean, 1))
        log_excess = xp.maximum(log_above_mean, self.log_unseen)
        high = xp.where(self.mean > 0, log_mean + xp.log1p(half_width), -xp.inf)
        high = xp.logaddexp(high, log_excess + xp.log(unseen_chance))
        high = xp.logaddexp(high, self._log_missing(unseen_chance, xp))
        return xp.where(is_sound, low, -xp.inf), xp.where(is_sound, xp.minimum(high, 0), 0)

    def _has_enough_samples(self, xp: Namespace) -> AnyArray:
        """Whether the effective sample size, (sum x)^2 / sum x^2, is large enough to trust the spread."""
        n = self.count
        effective_size = n / (1 + self.squares / (n * self.mean**2))
        return effective_size >= xp.clip(n / 2, TRUSTED_SIZE, TRUSTED_SKEWED_SIZE)


def _has_found_the_smaller(sampled: AnyArray, complement: AnyArray, xp: Namespace) -> AnyArray:
    """Whether the interval pins the smaller of the two probabilities down.

    Both arguments are (3,) logs: the estimate, the low end and the high end.
    """
    is_sampled_smaller = sampled[_VALUE] <= complement[_VALUE]
    smaller = xp.where(is_sampled_smaller, sampled, complement)
    reach = smaller[_HIGH] - smaller[_VALUE]
    # A smaller probability that is known only as a complement may never have been seen at all. That shows as
    # an interval that reaches down to 0.
    return (reach <= LOG_TRUSTED_REACH) & (is_sampled_smaller | (complement[_LOW] > -xp.inf))


class BothSides(NamedTuple):
    """The tally of a method whose every sample gives both probabilities to full precision.

    It reports by the smaller of the two, which keeps its digits.
    """

    failure: Moments
    success: Moments

    def merge(self, other: "BothSides", xp: Namespace) -> "BothSides":
        return BothSides(self.failure.merge(other.failure, xp), self.success.merge(other.success, xp))

    def smaller(self, xp: Namespace) -> Moments:
        """The tally of the smaller probability. It is chosen field by field, as the choice may be traced."""
        fails_less = self.failure.mean * xp.exp(self.failure.log_scale) <= 0.5
        fields = zip(self.failure, self.success, strict=True)
        return Moments(*(xp.where(fails_less, failure, success) for failure, success in fields))

    def log_unit(self, xp: Namespace, lineages: int = 1) -> AnyArray:
        return self.smaller(xp).log_unit(xp, lineages)

    def summary(self, confidence: float, xp: Namespace) -> Summary:
        return self.smaller(xp).summary(confidence, xp)


class WithFactor(NamedTuple):
    """A tally, and an independent requirement whose chance is known, such as that every node is up."""

    tally: Tally
    log_works: AnyArray  # the log of the chance that the requirement is met

    def merge(self, other: "WithFactor", xp: Namespace) -> "WithFactor":
        return WithFactor(self.tally.merge(other.tally, xp), self.log_works)

    def summary(self, confidence: float, xp: Namespace) -> Summary:
        """The summary of the event that both the sampled network and the requirement work."""
        inner = self.tally.summary(confidence, xp)
        # In logs. Nothing is undecided, and the sampled values are (3,), so the interval is carried along.
        known = Outcome(self.log_works, log_complement(self.log_works, xp), -np.inf)
        sampled = Outcome(inner.log_reliability, inner.log_unreliability, -np.inf)
        both = known.and_also(sampled, plus=xp.logaddexp, times=xp.add)
        log_reliability = both.works
        log_unreliability = xp.minimum(both.fails, 0)

        # The absolute error is multiplied by the known factor, and is then set against the new smaller
        # probability. If the old one was 0 there is nothing to rescale.
        log_old_smaller = xp.minimum(inner.log_reliability[_VALUE], inner.log_unreliability[_VALUE])
        log_new_smaller = xp.minimum(log_reliability[_VALUE], log_unreliability[_VALUE])
        ratio = scaled(log_old_smaller + self.log_works, log_new_smaller, xp)
        rel_error = xp.where(ratio > 0, inner.rel_error * ratio, inner.rel_error)
        return Summary(log_reliability, log_unreliability, rel_error, inner.trusted)


def log_missed(log_value: AnyArray, shortfall: AnyArray, xp: Namespace) -> AnyArray:
    """The log of what a value misses, if the truth is exp(`shortfall`) times as large.

    That is value * (exp(shortfall) - 1), but at most 1, as it is a probability.
    """
    return xp.minimum(log_value + shortfall + log_complement(-shortfall, xp), 0)


def student_quantile(confidence: float, freedom: AnyArray) -> AnyArray:
    """The two-sided quantile of Student's t with that many degrees of freedom, which may be traced.

    It is the Cornish-Fisher series in 1 / `freedom`, with a rough fourth term. It is good from 5 degrees up.
    """
    z = -NormalDist().inv_cdf((1 - confidence) / 2)
    first = (z**3 + z) / 4
    second = (5 * z**5 + 16 * z**3 + 3 * z) / 96
    third = (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384
    fourth = z**9 / 100
    return z + (first + (second + (third + fourth / freedom) / freedom) / freedom) / freedom
