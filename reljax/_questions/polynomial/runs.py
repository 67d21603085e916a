"""Draw samples of the polynomial in rounds, on the host, for the driver.

A `Sampling` is a network that has been made ready. Each `CoefficientRun` on it is one sampler with its own
stream of random numbers, which answers for some of the counts and grows until the worst of them is precise.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from jax import Array

from reljax._graph.arrays import padded_graph
from reljax._graph.host_data import Static
from reljax._graph.network import Network
from reljax._graph.padding import snug_bucket
from reljax._kernels.devices import over_rows
from reljax._kernels.isolation import isolated_jit
from reljax._kernels.loops import simd_jit
from reljax._questions.polynomial import costs
from reljax._questions.polynomial.noise import BATCHES
from reljax._questions.polynomial.options import (
    BottomUp,
    CoefficientSampler,
    Smc,
    TopDown,
    draws_in,
    with_defaults,
)
from reljax._questions.polynomial.samplers import SamplerInput, batches_of, log_shares, sampler_input
from reljax._runs.placement import needing_float64, on_default_device
from reljax._runs.rounds import LONGEST_ROUND, MOST_EFFORT, Growth
from reljax._runs.settings import RunSettings
from reljax._structure.deadline import OutOfTime, check_time, fits_before_cutoff
from reljax._structure.spanning_trees import sparse_log_count
from reljax._types import AnyArray, PyTree, Tally

_GROWTH = Growth(margin=1.1, least=0.2, most=3, longest=2 * LONGEST_ROUND, patience=2 * MOST_EFFORT)
_MOST_ERROR_RATIO = 1e3  # an error counts as at most this many times its target, since it can be infinite
_LEAST_PARTICLES = 8  # however little time there is

# Within these limits the drift of bottom-up's matrix in float32 is far under the sampling error.
_FLOAT32_LEAST_RTOL = 0.02
_FLOAT32_MOST_NODES = 300

# A scalar chunk is split into jobs for the cores. A wide one is a single job, of a size that these limit.
_JOBS_PER_CHUNK = 4
_TOP_DOWN_PER_BATCH = 16
_WIDE_CHUNK_SECONDS = 0.2  # modelled, of one core
_WIDE_MOST_PER_BATCH = 64

_compiled_sampler_input = isolated_jit(sampler_input)


@simd_jit
def _compiled_log_shares(
    method: CoefficientSampler,
    mesh: Static,
    is_wide: Static,
    in_float32: Static,
    samples: Array,
    *shared: PyTree,
) -> Array:
    """`log_shares`, with the `samples` shared among the devices of the mesh if there is one."""

    def on_one_device(
        samples: Array, given: SamplerInput, seed: Array, chunk: Array, highest: Array
    ) -> Array:
        return log_shares(method, given, seed, samples, chunk, is_wide.value, highest, in_float32.value)

    return over_rows(mesh.value, on_one_device, samples, *shared)


class Sampling:
    """One network that works with every edge up, ready to be sampled.

    Attributes
    ----------
    t : the number of working edges of each count: 0, 1, 2, ... Like every array by count here, it is padded.
    known : the counts that no run needs to sample.
    """

    def __init__(self, network: Network, settings: RunSettings) -> None:
        check_time()
        n = network.num_nodes
        m = network.num_edges
        self.network = network
        self.settings = settings
        self.log_trees = sparse_log_count(n, network.ends, np.ones(m)) if network.all_terminal else 0.0
        self.suits_float32 = settings.rtol >= _FLOAT32_LEAST_RTOL and n <= _FLOAT32_MOST_NODES
        self.place = (on_default_device if self.suits_float32 else needing_float64)(settings.mesh)
        self.is_wide = self.place.is_wide

        # This one job goes to a worker, where a long compilation can be cut off. It finds the known counts.
        graph = padded_graph(network, snug_bucket(n), snug_bucket(m))
        job = partial(_compiled_sampler_input, graph)
        (on_host,) = needing_float64().run(job, [np.float64(self.log_trees)])
        self.input: SamplerInput = self.place.put(on_host)
        self.t = np.arange(len(on_host.known.mask))
        self.known = on_host.known if network.all_terminal else on_host.known.with_distances(network)

    def use_closed_forms(self) -> None:
        """Take the spanning trees and the minimum cuts as known. Every node must be a terminal."""
        self.known = self.known.with_trees_and_cuts(self.network, self.log_trees)


class CoefficientRun:
    """One sampler's tally. It answers for the counts in the mask `wanted`, less those that are known.

    Attributes
    ----------
    batches : the `Batches` so far, or None before the first round.
    highest : the most working edges of any count that is wanted, past which bottom-up need not go.
    """

    def __init__(
        self, sampling: Sampling, method: CoefficientSampler, wanted: np.ndarray, stream: int
    ) -> None:
        network = sampling.network
        self.sampling = sampling
        self.method = with_defaults(method, network.num_nodes, network.num_edges, network.all_terminal)
        self.wanted = wanted & ~sampling.known.mask
        self.highest = int(sampling.t[self.wanted].max(initial=0))
        self.batches: Tally = None
        self._seed = sampling.settings.substream(stream).seed
        self._num_chunks = 0
        self.in_float32 = isinstance(method, BottomUp) and sampling.suits_float32
        if isinstance(method, Smc) and method.particles is None:
            self.method = replace(method, particles=self._affordable_particles())
        self._per_batch = self._samples_per_batch()

    def _affordable_particles(self) -> int:
        """The default number, or fewer if one sample for each batch would not fit in the time left."""
        share_that_fits = max(self.sampling.settings.seconds_left, 0) / (BATCHES * self.sample_seconds())
        return max(int(draws_in(self.method) * min(share_that_fits, 1)), _LEAST_PARTICLES)

    def _samples_per_batch(self) -> int:
        """How many samples one chunk adds to each batch. The cheaper a sample is, the more."""
        if self.sampling.is_wide:
            in_time = _WIDE_CHUNK_SECONDS / BATCHES / self.sample_seconds()
            wanted = int(np.clip(in_time, 1, _WIDE_MOST_PER_BATCH))
            nodes = len(self.sampling.input.graph.nodes)
            return costs.wide_samples_per_batch(self.method, nodes, len(self.sampling.t), wanted)
        if isinstance(self.method, TopDown):
            # On a large network the usual number would be too much for a round, in time and in memory.
            in_a_round = _GROWTH.longest / BATCHES / self.sample_seconds()
            return int(np.clip(in_a_round, 1, _TOP_DOWN_PER_BATCH))
        return 1 if isinstance(self.method, Smc) else 2

    def has_time_for_a_round(self) -> bool:
        """Whether even one chunk would end before the cutoff, with each core on a job."""
        return fits_before_cutoff(BATCHES * self._per_batch * float(self.sample_seconds()) / _JOBS_PER_CHUNK)

    @property
    def num_samples(self) -> int:
        return self._num_chunks * BATCHES * self._per_batch

    def sample_seconds(self, highest: AnyArray = None) -> AnyArray:
        """The modelled time of one sample, or what it would be with each of an array of `highest`."""
        network = self.sampling.network
        if highest is None:
            highest = self.highest
        return costs.sample_seconds(
            self.method, network.num_nodes, network.num_edges, highest, self.in_float32
        )

    def worst_error(self) -> float:
        """The largest relative error of the counts that it answers for."""
        if self.batches is None:
            return math.inf
        return float(self.batches.full_error(np)[self.wanted].max(initial=0))

    def improve(self, target: float) -> bool:
        """Draw one round toward a `worst_error` of `target`. False if to get there would take too long."""
        needed = self.num_samples * min(self.worst_error() / target, _MOST_ERROR_RATIO) ** 2
        seconds = float(self.sample_seconds())
        has_no_time_limit = self.sampling.settings.max_seconds is None
        if has_no_time_limit and _GROWTH.is_hopeless(self.num_samples, needed, seconds):
            return False
        self.grow(_GROWTH.next_round(self.num_samples, needed, seconds))
        return True

    def grow(self, samples: float) -> None:
        """Draw that many more samples, in whole chunks, or as many as the longest round holds."""
        if not self.has_time_for_a_round():
            raise OutOfTime
        samples = min(samples, _GROWTH.longest / self.sample_seconds())
        num_chunks = math.ceil(samples / (BATCHES * self._per_batch))
        logs = self._draw(num_chunks)
        check_time()
        with np.errstate(divide="ignore"):
            drawn = batches_of(self.method, logs, np)
        self.batches = drawn if self.batches is None else self.batches.merge(drawn, np)
        self._num_chunks += num_chunks

    def _draw(self, num_chunks: int) -> np.ndarray:
        """The (BATCHES, samples, m + 1) log shares of the next chunks."""
        sampling = self.sampling
        mesh = sampling.place.mesh
        statics = Static(mesh), Static(sampling.is_wide), Static(self.in_float32)

        def draw(job: tuple[np.int32, AnyArray]) -> Array:
            chunk, samples = job
            return _compiled_log_shares(
                self.method, *statics, samples, sampling.input, self._seed, chunk, np.int32(self.highest)
            )

        # A mesh and the wide form spread a chunk over their devices by themselves.
        num_jobs = 1 if mesh or sampling.is_wide else _JOBS_PER_CHUNK
        pieces = np.split(np.arange(BATCHES * self._per_batch, dtype=np.int32), num_jobs)
        chunks = np.arange(self._num_chunks, self._num_chunks + num_chunks, dtype=np.int32)
        logs = sampling.place.run(draw, [(chunk, piece) for chunk in chunks for piece in pieces])
        return np.reshape(logs, (BATCHES, -1, len(sampling.t))).astype(float)
