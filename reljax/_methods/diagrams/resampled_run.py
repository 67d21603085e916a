"""Statistical estimates for `solve`, from searches that resample their states.

Where a bracket stays loose, as for a tiny reliability, the light states are resampled and not dropped. Each
search is then one unbiased sample of the answer, and the interval is Student's, over independent searches. A
larger beam makes a sample steadier but dearer. So the run begins with pilots, and lets the beam grow until it
is steady, and about the cheapest way to the goal.
"""

import math
from collections.abc import Iterator

import numpy as np

from reljax._estimate.interval import Interval
from reljax._estimate.moments import TRUSTED_SIZE, Moments, log_missed
from reljax._estimate.outcome import ZERO, Outcome
from reljax._kernels.threefry import missing_key
from reljax._methods.diagrams import costs
from reljax._methods.diagrams.beam_runs import FIRST_BEAM, LARGEST_BEAM, Beam, BracketRun
from reljax._methods.scope import Refusal
from reljax._runs.rounds import MOST_EFFORT, BeamWidth
from reljax._runs.run import Run, SteppedRun
from reljax._structure.frontier.bottlenecks import Bottlenecks
from reljax._structure.frontier.lookahead import ByComponents, ByPaths
from reljax._structure.frontier.pruning import Resample
from reljax._structure.witnesses import HEAVIEST_PART, light_tree

_FIRST_RESAMPLED_BEAM = 4 * FIRST_BEAM
_PILOT = 6  # searches, after which a beam is judged
_STEADY = 0.25  # the largest relative variance of one search for which Student's interval is trusted
_GROWTH = 4  # of the beam, from one pilot to the next
_WORTH_GROWING = 0.8  # a steady beam grows only if that should cut the total time to under this share
_LOG_ROUNDING = 1e-9  # by which a search's log may fall short of a lower bound through rounding alone


class ResampledRun(Run):
    """Independent resampled searches of one block.

    Attributes
    ----------
    of_failure : whether it samples the unreliability, as it does once a pilot finds that the smaller side.
    log_samples : the logs of the searches' results, since the beam or the side last changed.
    log_unseen : the log of what one search could have missed, for which the interval allows.
    is_settled : whether the pilots are over, so that the beam and the side are fixed.
    """

    name = "frontier"

    def __init__(self, beam: Beam, max_states: int | None = None) -> None:
        if beam.settings.seed is None:
            raise missing_key("frontier with resample=True")
        if beam.block.groups:
            raise Refusal(
                "method 'frontier' cannot resample with groups; leave resample out, or use 'splitting'"
            )
        self.beam = beam
        self.rng = np.random.default_rng(beam.settings.seed)
        self.width = BeamWidth(
            _FIRST_RESAMPLED_BEAM,
            max_states or LARGEST_BEAM,
            lambda size: self.seconds(size) < costs.LONGEST_RESAMPLED_SECONDS,
        )

        problem = beam.subproblem.problem
        network = problem.network
        edges = problem.edges
        self.bottlenecks = Bottlenecks.of(network, edges.log_q) if network.spanning else None
        self.look_ahead = ByComponents(network, edges) if network.spanning else ByPaths(network, edges)

        # The chance that one likely tree works is a lower bound on the reliability, which checks the samples.
        tree_edges, tree_nodes = light_tree(network, np.minimum(-edges.log_q, HEAVIEST_PART))
        self.log_least = edges.log_q[tree_edges].sum()
        if problem.parts.nodes is not None:
            self.log_least += problem.parts.nodes.log_q[tree_nodes].sum()

        self.of_failure = False
        self.log_samples: list[float] = []
        self.log_unseen = -math.inf
        self.is_settled = False
        self.rel_width = math.inf
        self.seconds_spent = 0.0

    def improve(self, shrink: float) -> Interval | None:
        settings = self.beam.settings
        if self.seconds_spent and (settings.seconds_left <= 0 or self._is_hopeless()):
            return None

        # The look-ahead favours states that will connect, so it is of no use for sampling failures.
        pruner = Resample(self.width.size, None if self.of_failure else self.look_ahead, self.rng)
        result = self.beam.search(pruner)
        self.seconds_spent += self.seconds(self.width.size)
        if result is not None:
            outcome, roundings = result
            if pruner.is_exact:
                return Interval.bracket(Outcome(outcome.works, outcome.fails, ZERO), roundings)
            self._add_sample(outcome, pruner)

        tally = self._tally()
        answer = Interval.sampled(tally.summary(settings.confidence, np), len(self.log_samples))
        self.rel_width = answer.rel_width
        if not self.is_settled and len(self.log_samples) >= _PILOT:
            self._end_pilot(tally)
        return answer

    def seconds(self, size: int) -> float:
        """A model of the time of one search that keeps `size` states."""
        fixed = self.beam.seconds(0)
        factor = 1 if self.of_failure else costs.LOOK_AHEAD_FACTOR
        return fixed + factor * (self.beam.seconds(size) - fixed)

    def _add_sample(self, outcome: Outcome, pruner: Resample) -> None:
        if not self.is_settled and not self.of_failure and outcome.works > 0.5:
            self.of_failure = True
            self.log_samples = []
        sample = outcome.fails if self.of_failure else outcome.works
        self.log_samples.append(float(sample.ln()))

        if self.of_failure or self.bottlenecks is None:
            # A state that was left to chance could have been missed, and gone on to the rare outcome.
            self.log_unseen = max(self.log_unseen, pruner.log2_heaviest * math.log(2))
        else:
            # Where every node is a terminal, the look-ahead is good everywhere but at its bottlenecks.
            edges = self.beam.subproblem.problem.edges
            log_shortfall = self.bottlenecks.log_shortfall(edges, np.True_, self.width.size, np)
            self.log_unseen = float(log_missed(max(self.log_samples), log_shortfall, np))

    def _tally(self) -> Moments:
        # `Moments` needs an entry even if time ran out before the first sample.
        logs = np.array(self.log_samples or [-np.inf])
        is_sample = np.arange(len(logs)) < len(self.log_samples)
        is_sound = len(self.log_samples) >= _PILOT and max(logs.max(), self.log_unseen) > -math.inf
        if not self.of_failure:
            # Searches that all fall short of one tree's chance have lost what matters.
            is_sound &= logs.max() > self.log_least - _LOG_ROUNDING
        return Moments.of(
            logs, is_sample, np, of_failure=self.of_failure, log_unseen=self.log_unseen, sound=is_sound
        )

    def _is_hopeless(self) -> bool:
        """Whether it has taken too long, or must. With `max_seconds`, only the clock ends it."""
        settings = self.beam.settings
        if settings.max_seconds:
            return False
        count = len(self.log_samples)
        searches_needed = 0.0
        if self.is_settled and count >= TRUSTED_SIZE:
            # A width falls no faster than one over the number of searches.
            searches_needed = count * self.rel_width / settings.rtol
        return max(self.seconds_spent, searches_needed * self.seconds(self.width.size)) > MOST_EFFORT

    def _end_pilot(self, tally: Moments) -> None:
        """Keep this beam if it is steady and about the cheapest way to the goal. Otherwise try a larger."""
        with np.errstate(all="ignore"):
            rel_variance = tally.squares / (tally.count - 1) / tally.mean**2
            rel_unseen = np.exp(tally.log_unseen - tally.log_scale) / tally.mean
        rtol = self.beam.settings.rtol

        def seconds_to_goal(growth: int) -> float:
            """With a beam so many times larger, which divides the variance and the unseen by as much."""
            # The half-width after n searches is about a / sqrt(n) + b / n, which is solved here for n.
            a = 2 * np.sqrt(rel_variance / growth)
            b = 3 + 2 * rel_unseen / growth
            searches = ((a + np.sqrt(a**2 + 4 * b * rtol)) / (2 * rtol)) ** 2
            return max(searches, TRUSTED_SIZE) * self.seconds(growth * self.width.size)

        is_steady = tally.sound and rel_variance <= _STEADY
        is_good = is_steady and _WORTH_GROWING * seconds_to_goal(1) <= seconds_to_goal(_GROWTH)
        if not is_good and self.width.widen(_GROWTH):
            self.log_samples = []
            self.log_unseen = -math.inf
        else:
            self.is_settled = True


class BracketsThenResampling(SteppedRun):
    """The default run of `frontier` with a key: brackets while they narrow fast enough, then resampling."""

    name = "frontier"

    def __init__(self, beam: Beam, max_states: int | None) -> None:
        self.beam = beam
        self.max_states = max_states

    def answers(self) -> Iterator[Interval]:
        brackets = BracketRun(self.beam, self.max_states)
        # Brackets are judged only once two searches have shown how fast they narrow.
        longest = costs.LONGEST_BEAM_SECONDS_WITH_KEY
        while brackets.decay is None or not brackets.is_too_slow(self.shrink, longest):
            answer = brackets.improve(self.shrink)
            if answer is None:
                break
            yield answer

        if brackets.last.undecided and self.beam.settings.seconds_left > 0:
            resampled = ResampledRun(self.beam, self.max_states)
            while (answer := resampled.improve(self.shrink)) is not None:
                yield answer
