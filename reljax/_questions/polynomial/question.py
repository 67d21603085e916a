"""The two questions that `polynomial` can put to the scheduler: the exact counts, and the sampled ones.

The *counts* are the coefficients of the reliability polynomial. For each number of failed links, one count
says how many sets of that many links can fail with the network still working.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from statistics import NormalDist

import jax
import numpy as np

from reljax._engine.question import Question
from reljax._graph.network import Network
from reljax._methods.scope import Refusal
from reljax._questions.polynomial.batches import MOST_TRUSTED_ERROR, Batches, polynomial_of
from reljax._questions.polynomial.exact_counts import exact_counts
from reljax._questions.polynomial.known import Known
from reljax._questions.polynomial.options import CoefficientSampler, TopDown, draws_in
from reljax._questions.polynomial.pilot import NAMED_SAMPLER_STREAM, automatic_runs
from reljax._questions.polynomial.result import Polynomial, from_counts
from reljax._questions.polynomial.runs import CoefficientRun, Sampling
from reljax._runs.progress_bar import Headway
from reljax._runs.settings import RunSettings
from reljax._structure.frontier.search import Limits
from reljax._structure.heartbeat import now_doing

_LEAST_DRAWS = 512  # in the first round of a run; fewer cannot show how skewed the weights are
# Whatever `rtol` is, a run goes on until its errors can be trusted.
_LOOSEST_TARGET = MOST_TRUSTED_ERROR / 1.5
_TARGET_MARGIN = 1.01  # so that an error is within `rtol` even by a rounded quantile, such as 1.96


class ExactPolynomial(Question[list[int] | None, Polynomial]):
    """The exact counts, in one round. There is no partial answer, so to run out of time is a `Refusal`."""

    def __init__(
        self,
        network: Network,
        num_links: int,
        limits: Limits,
        may_reduce: bool,
        method: str,
        settings: RunSettings,
    ) -> None:
        super().__init__(settings)
        self.network = network
        self.num_links = num_links
        self.limits = limits
        self.may_reduce = may_reduce
        self.method = method  # the name that the result bears

    def unknown(self) -> None:
        return None

    def answers(self) -> Iterator[list[int]]:
        now_doing("counting exactly")
        yield exact_counts(self.network, self.limits, self.may_reduce, self.num_links)

    def headway(self, answer: list[int] | None) -> None:
        """The one answer is the result."""

    def preview(self, answer: list[int] | None) -> Polynomial:
        """That of the samplers before their first sample, in which no count is known."""
        return SampledPolynomial(self.network, None, self.settings).result(Runs())

    def result(self, answer: list[int] | None) -> Polynomial:
        if answer is None:
            raise Refusal("method 'exact' ran out of time; raise max_seconds")
        return from_counts(answer, self.method)


@dataclass
class Runs:
    """The answer of the samplers. It is updated in place, so that a cutoff loses only the round under way."""

    current: list[CoefficientRun] = field(default_factory=list)  # which share the counts among them
    earlier: list[CoefficientRun] = field(default_factory=list)  # the pilot, once others have replaced it
    is_under_way: bool = False  # whether the choice has been made, and each current run has had a round

    def worst(self) -> CoefficientRun:
        return max(self.current, key=CoefficientRun.worst_error)

    def with_samples(self) -> list[CoefficientRun]:
        """The runs to make a result from. The pilot is among them only while some current run has nothing."""
        begun = [run for run in self.current if run.batches is not None]
        if len(begun) == len(self.current):
            return begun
        return [run for run in self.earlier if run.batches is not None] + begun


class SampledPolynomial(Question[Runs, Polynomial]):
    """Every count to within `rtol`, by one `sampler`, or if that is None by those that a pilot chooses.

    Each round goes to the run that has the count with the largest relative error.
    """

    def __init__(self, network: Network, sampler: CoefficientSampler | None, settings: RunSettings) -> None:
        super().__init__(settings)
        self.network = network
        self.sampler = sampler
        self._quantile = -NormalDist().inv_cdf((1 - settings.confidence) / 2)
        # The relative standard error that each count must come down to.
        self._target = min(settings.rtol / self._quantile, _LOOSEST_TARGET) / _TARGET_MARGIN
        self._runs = Runs()

    def unknown(self) -> Runs:
        return self._runs

    def answers(self) -> Iterator[Runs]:
        now_doing("sampling the counts")
        runs = self._runs
        # "auto" offers its pilot first, and then its choice. Each is recorded at once, as time may run out.
        for chosen in self._choices(Sampling(self.network, self.settings)):
            runs.earlier = runs.current
            # If every count is known, one run is kept all the same, to name the method of the result.
            runs.current = [run for run in chosen if run.wanted.any()] or chosen[:1]
        for run in runs.current:
            run.grow(_LEAST_DRAWS / draws_in(run.method))
        runs.is_under_way = True
        yield runs
        while runs.worst().improve(self._target):
            yield runs

    def _choices(self, sampling: Sampling) -> Iterable[list[CoefficientRun]]:
        """Lists of runs, each of which replaces the last."""
        if self.sampler is None and self.network.all_terminal:
            return automatic_runs(sampling)
        # Only top-down takes a subset of terminals, so there "auto" has nothing to choose.
        every_count = np.ones_like(sampling.known.mask, bool)
        return [[CoefficientRun(sampling, self.sampler or TopDown(), every_count, NAMED_SAMPLER_STREAM)]]

    def is_precise(self, answer: Runs) -> bool:
        return answer.is_under_way and answer.worst().worst_error() <= self._target

    def headway(self, answer: Runs) -> Headway | None:
        if self.settings.seconds_left <= 0:  # this answer is about to be returned
            return None
        return Headway.by_width(self._quantile * answer.worst().worst_error(), self.settings.rtol)

    def result(self, answer: Runs) -> Polynomial:
        m = self.network.num_edges
        runs = answer.with_samples()
        known = runs[0].sampling.known if runs else Known.only_the_whole(m)
        num_samples = np.int64(sum(run.num_samples for run in runs))
        batches = _combined(runs, known)
        name = self._method_name(runs)
        drawn_in = runs[0].sampling.place.dtype if runs else None
        # Samples that are all alike have no spread to cover the rounding of bottom-up's matrix.
        if any(run.in_float32 for run in runs):
            drawn_in = np.float32
        confidence = self.settings.confidence
        padded = polynomial_of(batches, known, np.int32(m), name, num_samples, confidence, np, drawn_in)
        polynomial = jax.tree.map(lambda leaf: leaf[..., : m + 1] if np.ndim(leaf) else leaf, padded)
        return replace(polynomial, converged=np.bool_(self.is_precise(answer)))

    def _method_name(self, runs: list[CoefficientRun]) -> str:
        if runs:
            return "+".join(dict.fromkeys(run.method.name for run in runs))
        return "none" if self.sampler is None else self.sampler.name


def _combined(runs: list[CoefficientRun], known: Known) -> Batches:
    """One tally, in which each count comes from the last run that wanted it."""
    unsampled = Batches.unsampled(len(known.mask))
    batches = runs[0].batches if runs else unsampled
    is_missing = ~known.mask
    for run in runs:
        batches = run.batches.where(run.wanted, batches)
        is_missing &= ~run.wanted
    return unsampled.where(is_missing, batches)
