"""Run polynomial samplers in rounds, and choose among them."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import jax
import numpy as np
from jax import Array

from reljax._graph.graph import padded_graph
from reljax._graph.host_data import Static
from reljax._graph.network import Network
from reljax._graph.padding import snug_bucket
from reljax._kernels.devices import over_rows
from reljax._kernels.forms import is_wide_here
from reljax._kernels.isolation import isolated_jit
from reljax._kernels.loops import simd_jit
from reljax._questions.polynomial import samplers
from reljax._questions.polynomial.batches import Known, log_binomials
from reljax._questions.polynomial.noise import BATCHES
from reljax._questions.polynomial.samplers import BottomUp, CoefficientSampler, Hybrid, Setting, Smc, TopDown
from reljax._questions.polynomial.smc import stride
from reljax._runs.rounds import LONGEST_ROUND, MOST_EFFORT, Growth
from reljax._runs.settings import RunSettings
from reljax._runs.workers import on_all_cores, on_device
from reljax._structure.cuts.counting import minimum_cuts
from reljax._structure.spanning_trees import sparse_log_count
from reljax._structure.traversal import arcs_of, distances
from reljax._types import AnyArray, PyTree, Tally

for _kind in samplers.SAMPLERS:
    jax.tree_util.register_static(_kind)

_setting = isolated_jit(samplers.setting_of)
_GROWTH = Growth(margin=1.1, least=0.2, most=3, longest=2 * LONGEST_ROUND, patience=2 * MOST_EFFORT)
_WIDE_SECONDS = 0.2  # of one core, in a wide chunk
_ROUGH_RTOL, _ROUGH_NODES = 0.02, 300  # within which the drift of float32 is far under the sampling error
_JOBS = 4  # a chunk is shared out in this many


@simd_jit
def _log_shares(
    method: CoefficientSampler, mesh: Static, form: Static, samples: Array, *shared: PyTree
) -> Array:
    is_wide, is_rough = form.value

    def run(samples: Array, setting: Setting, seed: Array, chunk: Array, highest: Array) -> Array:
        return samplers.log_shares(method, setting, seed, samples, chunk, is_wide, highest, is_rough)

    return over_rows(mesh.value, run, samples, *shared)


def _each(method: CoefficientSampler) -> int:
    """Samples a batch in one chunk."""
    return 16 if isinstance(method, TopDown) else 1 if isinstance(method, Smc) else 2


class Sampling:
    """One connected network, ready to be sampled. Per-coefficient arrays are padded."""

    def __init__(self, network: Network, settings: RunSettings) -> None:
        self.network, self.settings, n, m = network, settings, network.num_nodes, network.num_edges
        self.log_trees = sparse_log_count(n, network.ends, np.ones(m)) if network.all_terminal else 0.0
        self.is_wide = is_wide_here(settings.mesh)
        graph = padded_graph(network, snug_bucket(n), snug_bucket(m))
        (setting,) = on_all_cores(partial(_setting, graph), [np.float64(self.log_trees)])
        self.setting = setting if settings.mesh else on_device(setting)
        self.known, self.t = setting.known, np.arange(len(setting.known.mask))
        if not network.all_terminal:  # no set smaller than the way to the farthest terminal can work
            short = self.t < distances(n, *arcs_of(network)[:2], network.root)[network.terminals].max()
            self.known = jax.tree.map(partial(np.where, short), Known(True, -np.inf, 0), self.known)

    def pin(self) -> None:
        """Mark as known the spanning trees, and the counts down to the minimum cut."""
        n, m = self.network.num_nodes, self.network.num_edges
        mask, working, failing = (array.copy() for array in self.known)
        log_all, (size, count) = log_binomials(len(mask), np.int64(m), float, np), minimum_cuts(self.network)
        mask[m - size :], working[m - size : m + 1], failing[m - size : m + 1] = True, 0, -np.inf
        with np.errstate(divide="ignore"):
            mask[n - 1], working[n - 1] = True, min(self.log_trees - log_all[n - 1], 0)
            failing[n - 1] = np.log(-np.expm1(working[n - 1]))
            failing[m - size] = min(math.log(count) - log_all[m - size], 0)
            working[m - size] = np.log(-np.expm1(failing[m - size])) if m - size >= n - 1 else -np.inf
        self.known = Known(mask, working, failing)


class CoefficientRun:
    """One sampler's tally for the coefficients in `wanted`."""

    def __init__(
        self, sampling: Sampling, method: CoefficientSampler, wanted: np.ndarray, stream: int
    ) -> None:
        network = sampling.network
        self.method = samplers.completed(method, network.num_nodes, network.num_edges, network.all_terminal)
        self.sampling, self.wanted = sampling, wanted & ~sampling.known.mask
        self.highest = int(sampling.t[self.wanted].max(initial=0))
        self.seed, self.chunks = sampling.settings.substream(stream).seed, 0
        self.batches: Tally = None
        self.is_rough = (
            isinstance(method, BottomUp)
            and sampling.settings.rtol >= _ROUGH_RTOL
            and network.num_nodes <= _ROUGH_NODES
        )
        if isinstance(method, Smc) and method.particles is None:  # the first 32 runs must fit the time
            fits = max(sampling.settings.seconds_left, 0) / (BATCHES * self.sample_seconds())
            particles = max(int(samplers.draws_in(self.method) * min(fits, 1)), 8)
            self.method = replace(method, particles=particles)
        self.each = _each(self.method)
        if sampling.is_wide:
            most = int(np.clip(_WIDE_SECONDS / BATCHES / self.sample_seconds(), 1, 64))
            self.each = samplers.wide_batch(
                self.method, len(sampling.setting.terminals), len(sampling.t), most
            )

    @property
    def num_samples(self) -> int:
        return self.chunks * BATCHES * self.each

    def sample_seconds(self, highest: AnyArray = None) -> AnyArray:
        """A model of one sample's cost."""
        n, m = self.sampling.network.num_nodes, self.sampling.network.num_edges
        descent = 5e-8 * (m + n)
        if isinstance(self.method, Smc):
            stages = np.sum(1 / stride(np.arange(m - n + 2), n, np))
            return stages * samplers.draws_in(self.method) * (2 * self.method.moves + 1) * descent
        steps = np.maximum((self.highest if highest is None else highest) - n + 1, 0)
        ascent = 5e-11 * n**3 + steps * (2e-10 * n**2 + 8e-9 * m + 5e-7)
        return {TopDown: descent, BottomUp: ascent / (1 + self.is_rough), Hybrid: descent + ascent / 4}[
            type(self.method)
        ]

    def improve(self, target: float) -> bool:
        """A round toward that error. False if it would take too long."""
        needed = self.num_samples * min(self.worst_error() / target, 1e3) ** 2
        work = self.num_samples, needed, float(self.sample_seconds())
        if self.sampling.settings.max_seconds is None and _GROWTH.is_hopeless(*work):
            return False
        self.grow(_GROWTH.next_round(*work))
        return True

    def worst_error(self) -> float:
        if self.batches is None:
            return math.inf
        return float(self.batches.full_error(np)[self.wanted].max(initial=0))

    def grow(self, samples: float) -> None:
        """Draw about that many more samples, or a round's worth."""
        size, form = BATCHES * self.each, Static((self.sampling.is_wide, self.is_rough))
        count = math.ceil(min(samples, _GROWTH.longest / self.sample_seconds()) / size)
        mesh, setting = self.sampling.settings.mesh, self.sampling.setting
        parts = np.split(np.arange(size, dtype=np.int32), 1 if mesh or self.sampling.is_wide else _JOBS)
        chunks = np.arange(self.chunks, self.chunks + count, dtype=np.int32)
        jobs = [(part, setting, self.seed, i, np.int32(self.highest)) for i in chunks for part in parts]
        logs = on_all_cores(lambda job: _log_shares(self.method, Static(mesh), form, *job), jobs, bool(mesh))
        with np.errstate(divide="ignore"):
            drawn = samplers.batches_of(self.method, np.reshape(logs, (BATCHES, -1, logs[0].shape[-1])), np)
        self.batches = drawn if self.batches is None else self.batches.merge(drawn, np)
        self.chunks += count


PILOT_SAMPLES = 256
_PILOT_SECONDS = 4  # modelled
_MEASURABLE = 20  # a pilot measures a relative variance up to its samples over this


def automatic_runs(sampling: Sampling) -> Iterator[list[CoefficientRun]]:
    """Give each coefficient to a sampler by a pilot. Yields the pilot, and then the runs chosen.

    The pilot's samples serve only if time runs out, so the choice adds no bias.

    Top-down takes the upper coefficients and bottom-up the lower, split where their total cost is least.
    If no split has variances that the pilot could measure, SMC takes what top-down cannot.
    """
    sampling.pin()
    t, open_ = sampling.t, ~sampling.known.mask
    down = CoefficientRun(sampling, TopDown(), open_, 1)
    yield [down]
    down_variance = np.maximum.accumulate(_pilot_variance(down, 8 * PILOT_SAMPLES)[::-1])[::-1]
    down_cost = down_variance * down.sample_seconds()
    hard = open_ & (down_variance > 4)
    if not hard.any():
        yield [CoefficientRun(sampling, TopDown(), open_, 3)]
        return
    if sampling.settings.seconds_left <= 0:
        return
    up, split = CoefficientRun(sampling, BottomUp(), hard, 2), None
    if PILOT_SAMPLES * up.sample_seconds() < min(_PILOT_SECONDS, sampling.settings.seconds_left):
        up_cost = np.maximum.accumulate(_pilot_variance(up, PILOT_SAMPLES)) * up.sample_seconds(t)
        total = np.where(t <= up.highest, up_cost + np.append(down_cost[1:], 0), np.inf)
        split = int(np.argmin(total)) if np.isfinite(total.min()) else None
    lower = BottomUp() if split is not None or sampling.is_wide else Smc()  # which has no wide form
    below = t <= split if split is not None else hard
    yield [CoefficientRun(sampling, lower, below, 4), CoefficientRun(sampling, TopDown(), ~below, 3)]


def _pilot_variance(run: CoefficientRun, samples: int) -> np.ndarray:
    """Relative variances of one sample, infinite where they are too large to measure."""
    while run.num_samples < samples:
        run.grow(samples - run.num_samples)
    variance = np.where(run.wanted, run.batches.rel_error(np) ** 2 * run.num_samples, 0)
    return np.where(variance * _MEASURABLE <= run.num_samples, variance, np.inf)
