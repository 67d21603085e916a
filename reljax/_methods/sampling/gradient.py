"""Sample a gradient in growing rounds, until every slope that is worth sampling is precise.

The samples are kept in a fixed number of equal, independent batches, and every round adds chunks to each of
them. A slope is the mean of its batches. Its interval is Student's over them, widened for events that never
came up.
"""

import math
import operator
from functools import partial

import jax
import numpy as np

from reljax._estimate.moments import student_quantile
from reljax._graph.host_data import Static
from reljax._graph.parts import NODES, Wanted
from reljax._kernels.loops import simd_jit
from reljax._methods.sampling.estimator import Estimator
from reljax._methods.sampling.slopes import UNSEEN_EVENTS, Sampled, mean_and_error
from reljax._methods.sampling.span import Span
from reljax._runs.placement import for_sampling
from reljax._runs.rounds import LONGEST_ROUND, Growth
from reljax._runs.settings import RunSettings
from reljax._runs.solution import GRADIENT_EFFORT, LogGradient, Solution
from reljax._structure.deadline import GRACE, OutOfTime, fits_before_cutoff
from reljax._types import AnyArray, PyTree

# The cost model. A sample with its slopes takes three times as long as the method's model of a sample.
_SECONDS_WITH_SLOPES_A_NANOSECOND = 3e-9
_FIRST_ROUND = 0.05  # modelled seconds
_SECONDS_AT_ONCE = 1.0  # of one chunk of each job that is under way, which take about 1 GB
_MODEL_ERROR = 2  # a machine may be this many times faster

_BATCHES = 32
_WIDE_CHUNK_DIVISOR = 8  # every batch takes a chunk in each round, so wide chunks are this much smaller
_STREAM = 1 << 20  # the gradient's stream of random numbers, past those that the blocks of a problem take
_GROWTH = Growth(margin=1, least=1 / 4, most=4, longest=4 * LONGEST_ROUND, patience=GRADIENT_EFFORT)
_LARGEST_SHORTFALL = 1e6  # that is planned for, so that the work needed stays finite
_LEAST_LOG_SCALE = -1e300  # stands for -inf, which could not be subtracted from itself


@simd_jit
def _batch(method: Estimator, wanted: Static, arguments: PyTree, span: Span) -> Sampled:
    arrays, parts, seed = arguments
    sampled = method.slopes(arrays, parts, seed, span, wanted.value, at_any_cost=False)
    return sampled._replace(tally=None)


class GradientRun:
    """The slopes sampled so far for a solved problem. The first round is drawn at once.

    `result` is the gradient, and `shortfall` says by what factor its intervals are still too loose.
    """

    result: LogGradient
    shortfall: float

    def __init__(self, method: Estimator, solution: Solution, wanted: Wanted, settings: RunSettings) -> None:
        self._settings = settings
        self._solution = solution
        self._place = for_sampling(solution.problem.parts, settings)
        method = method.in_form(self._place.is_wide)
        problem, arrays = method.prepare_problem(solution.problem)
        if wanted[NODES]:
            method.check_node_failures(arrays)
        parts = problem.parts.padded()
        seed = settings.substream(_STREAM).seed
        self._job = partial(_batch, method, Static(wanted), (arrays, parts, seed))

        self._chunk_size = method.batch(arrays, None)
        if method.is_wide:
            self._chunk_size = method.batch(arrays, max(self._chunk_size // _WIDE_CHUNK_DIVISOR, 1))
        # The modelled time to add one chunk to every batch.
        self._seconds = (
            _SECONDS_WITH_SLOPES_A_NANOSECOND * self._chunk_size * method.nanoseconds(arrays) * _BATCHES
        )
        if self._seconds / _BATCHES > max(settings.seconds_left, 0) + GRACE:
            raise OutOfTime  # a chunk cannot be stopped once it has begun
        # Scalar jobs run side by side, each in memory of its own, which goes with its time.
        self._jobs_at_once = _BATCHES
        if not method.is_wide:
            self._jobs_at_once = max(int(_SECONDS_AT_ONCE * _BATCHES / self._seconds), 2)
            cores = min(self._place.threads, self._jobs_at_once)
            if not fits_before_cutoff(self._seconds / cores / _MODEL_ERROR):
                raise OutOfTime  # the first round would be dropped

        # Only the wanted parts are kept, out of all the padded ones that the method gives slopes for.
        self._is_wanted = parts.first(map(operator.mul, solution.problem.parts.sizes, wanted))
        self._parts = parts.at(self._is_wanted)
        num_wanted = self._is_wanted.sum()
        self._chunks = 0  # in each batch
        # Each batch's slopes, summed over its chunks, in units of exp(`_log_scale`).
        self._sums = np.zeros((_BATCHES, num_wanted))
        self._log_scale = -np.inf
        self._log_hidden_sum = np.full(num_wanted, -np.inf)
        self._run_round(math.ceil(_FIRST_ROUND / self._seconds))

    def improve(self) -> bool:
        """Draw another round. False if the precision that is asked for is out of reach."""
        needed = self._chunks * min(self.shortfall, _LARGEST_SHORTFALL) ** 2
        if self._settings.max_seconds is None and _GROWTH.is_hopeless(self._chunks, needed, self._seconds):
            return False
        self._run_round(math.ceil(_GROWTH.next_round(self._chunks, needed, self._seconds)))
        return True

    def _run_round(self, chunks: int) -> None:
        self._draw(chunks)
        self.result = self._gradient()
        self.shortfall = self._shortfall()

    def _draw(self, chunks: int) -> None:
        """Add that many fresh chunks to every batch."""
        mesh = self._place.mesh
        size = self._chunk_size
        first = self._chunks * _BATCHES
        spans = [Span.of(chunks * size, size, first + i * chunks, mesh) for i in range(_BATCHES)]
        batches = []
        for start in range(0, _BATCHES, self._jobs_at_once):
            batches += self._place.run(self._job, spans[start : start + self._jobs_at_once])
        batches = jax.tree.map(lambda leaf: leaf.astype(float), batches)

        # The old sums and the new slopes are brought to the largest of their scales.
        slopes = [batch.slopes for batch in batches]
        log_scale = max(self._log_scale, *(float(each.log_scale) for each in slopes), _LEAST_LOG_SCALE)
        self._sums *= math.exp(self._log_scale - log_scale)
        self._sums += [
            chunks * each.values[self._is_wanted] * math.exp(each.log_scale - log_scale) for each in slopes
        ]
        self._log_scale = log_scale

        # What is hidden falls as one over the samples. So each draw counts by the square of its chunks, and
        # `_gradient` divides by the square of all the chunks.
        log_hidden = [batch.log_hidden[self._is_wanted] + 2 * math.log(chunks) for batch in batches]
        self._log_hidden_sum = np.logaddexp.reduce([self._log_hidden_sum, *log_hidden])
        self._chunks += chunks

    def _gradient(self) -> LogGradient:
        batch_means = self._sums / self._chunks
        log_hidden = self._log_hidden_sum - 2 * math.log(_BATCHES * self._chunks)
        log_value, log_half_width = self._interval(batch_means, 2 * (log_hidden + math.log(UNSEEN_EVENTS)))
        gradient = LogGradient(self._parts, log_value, log_half_width, is_sampled=True)
        rates = self._solution.rates
        if rates is None:
            return gradient

        # The errors of the slopes partly cancel in their weighted sum, so the sum has an interval of its own.
        with np.errstate(divide="ignore"):
            log_unseen_terms = np.minimum(log_hidden, 0) + np.log(UNSEEN_EVENTS * rates)
            log_unseen_variance = np.logaddexp.reduce(2 * log_unseen_terms)
        return gradient._replace(sampled_total=self._interval(batch_means @ rates, log_unseen_variance))

    def _interval(self, batch_means: np.ndarray, log_unseen_variance: AnyArray) -> tuple[AnyArray, AnyArray]:
        """Logs of the mean of (batches, ...) scaled values, and of the half-width of its interval."""
        mean, spread = mean_and_error(batch_means, 0, np)
        with np.errstate(divide="ignore"):
            # No true slope is negative, though a sampled one can be.
            log_mean = self._log_scale + np.log(np.maximum(mean, 0))
            log_spread = self._log_scale + np.log(spread)
        log_error = np.logaddexp(2 * log_spread, log_unseen_variance) / 2
        quantile = student_quantile(self._settings.confidence, _BATCHES - 1)
        return log_mean, log_error + math.log(quantile)

    def _shortfall(self) -> float:
        """The shortfall of the worst part that should be left to sampling.

        The driver can mend a rough slope by solving the network again for that part alone. So entry k of the
        costs below is for mending the k worst parts that way, and sampling on until all others are precise.
        """
        shortfalls = self.result.shortfalls(self._solution, self._settings.rtol)
        worst_first = np.append(-np.sort(-shortfalls), 0)
        seconds_to_sample = self._chunks * self._seconds * np.maximum(worst_first**2 - 1, 0)
        seconds_to_solve = self._solution.seconds_again * np.arange(len(worst_first))
        return float(worst_first[np.argmin(seconds_to_sample + seconds_to_solve)])
