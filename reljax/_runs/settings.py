"""When a driver's run stops, and what it may use."""

import math
import numbers
import time
from dataclasses import dataclass, field, replace
from statistics import NormalDist

import numpy as np
from jax.sharding import Mesh

from reljax._kernels.devices import checked_mesh
from reljax._kernels.threefry import seed_of, substream
from reljax._runs.shortfall import warn_of_shortfall
from reljax._types import AnyArray, ArrayLike, Key

STOPPING = ("interval", "dklr", "aa")


@dataclass(frozen=True)
class RunSettings:
    """The checked arguments of a driver, as `solve` documents them. `seed` holds the words of its key."""

    rtol: float
    confidence: float
    max_seconds: float | None
    seed: np.ndarray | None
    mesh: Mesh | None = None
    stopping: str = "interval"
    searching: float = math.inf  # modelled seconds that `auto` may search a block which it could sample
    known_risk: float = 0.0  # the chance to fail outside the blocks, by which their errors are judged too
    started: float = field(default_factory=time.monotonic)  # `max_seconds` counts from then

    @property
    def deadline(self) -> float:
        return math.inf if self.max_seconds is None else self.started + self.max_seconds

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def quantile(self) -> float:
        """How many standard errors a normal interval reaches to each side, at this confidence."""
        return NormalDist().inv_cdf((1 + self.confidence) / 2)

    def warn_unless(self, converged: AnyArray, method: str) -> None:
        """The driver itself must call this, so that the warning points at the user's line."""
        if np.all(converged):
            return
        if method == "none":
            advice = "allow more time"
        elif self.seed is None:
            advice = "pass a key, so that it may sample"
        else:
            advice = "allow a larger rtol or more time, and leave the method to 'auto'"
        subject = "the run" if method == "none" else method
        message = f"{subject} stopped before reaching rtol={self.rtol:g}, so its interval is wider"
        warn_of_shortfall(f"{message}; {advice}", stacklevel=3)

    def lasting(self, seconds: float | None) -> "RunSettings":
        """These settings, with their own time from now."""
        return replace(self, max_seconds=seconds, started=time.monotonic())

    def substream(self, index: int) -> "RunSettings":
        """These settings with an independent stream of random numbers."""
        return self if self.seed is None else replace(self, seed=substream(self.seed, index))


def number_in(value: ArrayLike, name: str, high: float, rule: str) -> float:
    """An argument as a float between 0 and `high`. `rule` says so in words, for the error."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if not isinstance(value, numbers.Real) or not 0 < float(value) < high:
        raise ValueError(f"{name} is {value!r}, but must be {rule}")
    return float(value)


def settings_of(
    rtol: ArrayLike,
    confidence: ArrayLike,
    max_seconds: ArrayLike,
    key: Key,
    mesh: Mesh | None,
    stopping: str = "interval",
) -> RunSettings:
    """Check a driver's arguments. Its clock starts here."""
    if stopping not in STOPPING:
        raise ValueError(f"stopping is {stopping!r}; choose one of {', '.join(STOPPING)}")

    seed = None if key is None else seed_of(key)
    if seed is not None and not isinstance(seed, np.ndarray):
        raise TypeError("key is traced, but drivers run on the host; under jit or vmap use evaluate")
    unlimited = max_seconds is None or max_seconds == math.inf
    mesh = checked_mesh(mesh)
    if mesh is not None and mesh.is_multi_process and not unlimited:
        raise ValueError(
            "max_seconds cannot go with a mesh of several processes, whose clocks would disagree on "
            "when to stop"
        )
    rtol = number_in(rtol, "rtol", math.inf, "a positive number, such as 0.01")
    confidence = number_in(confidence, "confidence", 1, "between 0 and 1, such as 0.95")
    max_seconds = None if unlimited else number_in(max_seconds, "max_seconds", math.inf, "a positive number")
    return RunSettings(rtol, confidence, max_seconds, seed, mesh, stopping)
