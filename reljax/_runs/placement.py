"""Where a driver's compiled code runs, and in which floats.

Drivers compute in float64 on the caller's default device, or on their mesh. But a TPU builds its float64 from
two float32s, with the range of one, so that 1e-60 becomes 0. On such a device samplers run in float32 and
logs, as plans do, and their errors allow for the rounding. The work that float32 cannot do stays on the
host's CPU: exact answers, tight goals, and probabilities outside its range.

RELJAX_FLOAT=32 treats any device that way, and RELJAX_FLOAT=64 none.

JAX's settings are local to a thread. So a `Placement` is chosen on the caller's, and applied on each
worker's, which leaves the caller's own settings as they were.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import jax
import numpy as np
from jax.sharding import Mesh

from reljax._graph.parts import Parts
from reljax._kernels.forms import is_wide_on, platform_of
from reljax._runs.settings import RunSettings
from reljax._runs.workers import cores, on_workers
from reljax._types import PyTree

_SETTINGS = ("auto", "32", "64")
_WITHOUT_FLOAT64 = ("tpu",)
# The log of the least chance that goes to a float32 kernel. Some multiply a chance by a uniform number, or
# divide by it, so it keeps well clear of float32's least number, 1e-38.
_LOG_LEAST_CHANCE = np.log(1e-30)
# A log of size L is rounded by about 1e-6 L in float32. A tighter goal would soon be out of reach.
_TIGHTEST_RTOL = 1e-3


@dataclass(frozen=True)
class Placement:
    """`device` is as `jax.default_device` takes it. With a `mesh`, the jobs use that."""

    device: object
    platform: str
    dtype: type[np.floating]
    mesh: Mesh | None = None

    @property
    def is_wide(self) -> bool:
        """Whether kernels take their wide form here."""
        return is_wide_on(self.platform)

    @property
    def threads(self) -> int:
        """How many jobs run at once.

        One CPU device runs the calls of one thread in turn, but those of different threads side by side. Jobs
        on a mesh must go in turn, since every process has to make them in one order.
        """
        return cores() if self.platform == "cpu" and self.mesh is None else 1

    def put(self, tree: PyTree) -> PyTree:
        """`tree`, copied to the device once for all the jobs that will use it. A mesh takes it as it is."""
        if self.mesh is not None:
            return tree
        with self._applied():
            return jax.device_put(tree)

    def run(self, job: Callable[[PyTree], PyTree], items: Iterable[PyTree]) -> list[PyTree]:
        """`job` on each item, as NumPy pytrees in order."""

        def run_here(item: PyTree) -> PyTree:
            with self._applied():
                return jax.tree.map(np.asarray, job(item))

        return on_workers(run_here, items, self.threads)

    @contextmanager
    def _applied(self) -> Iterator[None]:
        in_float64 = self.dtype == np.float64
        with jax.default_device(self.device), jax.enable_x64(in_float64), jax.transfer_guard("allow"):
            yield


def on_default_device(mesh: Mesh | None = None) -> Placement:
    """On the mesh or else the caller's default device, in the widest floats that it has."""
    platform = platform_of(mesh)
    dtype = np.float64 if _has_float64(platform) else np.float32
    return Placement(jax.default_device.value, platform, dtype, mesh)


def needing_float64(mesh: Mesh | None = None) -> Placement:
    """The same if the device has a true float64, and otherwise on the host."""
    place = on_default_device(mesh)
    if place.dtype == np.float64:
        return place
    try:
        host = jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        raise ValueError(
            f"this work needs float64, which the {place.platform} lacks, and JAX has no CPU to fall back on; "
            f"set JAX_PLATFORMS={place.platform},cpu"
        ) from None
    # The mesh is dropped, as its devices lack float64 too. Every process then finds the same answer alone.
    return Placement(host, "cpu", np.float64)


def for_sampling(parts: Parts, settings: RunSettings) -> Placement:
    """Where to sample a problem with these parts."""
    logs = np.append(parts.log_p, parts.log_q)
    is_in_range = ((logs > _LOG_LEAST_CHANCE) | (logs == -np.inf)).all()
    # The stopping rules with a guarantee leave no room for rounding.
    if is_in_range and settings.rtol >= _TIGHTEST_RTOL and settings.stopping == "interval":
        return on_default_device(settings.mesh)
    return needing_float64(settings.mesh)


def _has_float64(platform: str) -> bool:
    setting = os.environ.get("RELJAX_FLOAT") or "auto"
    if setting not in _SETTINGS:
        raise ValueError(f"RELJAX_FLOAT is {setting!r}; choose one of {', '.join(_SETTINGS)}")
    if setting == "auto":
        return platform not in _WITHOUT_FLOAT64
    return setting == "64"
