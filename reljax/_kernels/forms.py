"""The two forms of a kernel, and which one a platform gets.

In the scalar form a loop does one small thing a turn, which a CPU runs at the speed of C. In the wide form
each turn works on all samples and all links together, since on an accelerator a turn costs microseconds
however little it does.

The environment can overrule the platform. RELJAX_KERNELS forces a form, and RELJAX_BATCH_MB sets the memory
that one batch of the wide form may take.
"""

import os
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
from jax import Array, lax
from jax.sharding import Mesh

from reljax._graph.padding import bucket
from reljax._kernels.isolation import varying

T = TypeVar("T")
SETTINGS = ("auto", "wide", "scalar", "plain")
MEGABYTES = 2000  # for one batch, unless RELJAX_BATCH_MB says otherwise
_MOST_BYTES = 2**35  # past this, the places in a batch would not fit 32 bits
_LARGEST_BATCH = 1 << 22  # samples, which are enough to fill any device


def setting() -> str:
    """RELJAX_KERNELS. "plain" is the scalar form without the request to compile each kernel whole."""
    value = os.environ.get("RELJAX_KERNELS") or "auto"
    if value not in SETTINGS:
        raise ValueError(f"RELJAX_KERNELS is {value!r}; choose one of {', '.join(SETTINGS)}")
    return value


def is_wide_here(mesh: Mesh | None = None) -> bool:
    """Whether code that runs at once, on the mesh or else the default device, takes the wide form."""
    return is_wide_on(platform_of(mesh))


def is_wide_on(platform: str) -> bool:
    if setting() != "auto":
        return setting() == "wide"
    return platform != "cpu"


def platform_of(mesh: Mesh | None) -> str:
    """That of the mesh, or else of this thread's default device."""
    # JAX's default device may be unset, the name of a platform, or a device.
    device = jax.default_device.value if mesh is None else mesh.devices.flat[0]
    if device is None:
        return jax.default_backend()
    return device if isinstance(device, str) else device.platform


def forms_for(is_traced: bool, mesh: Mesh | None = None) -> tuple[bool, ...]:
    """The forms to trace, each given by whether it is wide.

    Code that a caller traces may be exported for any platform, so it holds both, with the scalar one first.
    """
    if is_traced and setting() == "auto":
        return (False, True)
    return (is_wide_here(mesh),)


def by_platform(function: Callable[..., T], forms: Sequence[object]) -> T:
    """`function(form)`, where `forms` has an entry for each of `forms_for`.

    Of two, a CPU takes the first and other platforms the second. Both are traced, but only one is compiled.
    """
    if len(forms) == 1:
        return function(forms[0])
    scalar, wide = forms
    return lax.platform_dependent(
        cpu=lambda: varying(function(scalar)), default=lambda: varying(function(wide))
    )


def batch_size(wanted: float, bytes_each: float, least: int = 1) -> int:
    """The power of two that holds the samples `wanted`, or else the largest that fits the memory budget."""
    most_that_fit = max(int(_bytes_a_batch() / bytes_each), 1)
    power_that_fits = 1 << (most_that_fit.bit_length() - 1)
    return max(min(bucket(int(wanted), 1), power_that_fits, _LARGEST_BATCH), least)


def _bytes_a_batch() -> float:
    text = os.environ.get("RELJAX_BATCH_MB") or str(MEGABYTES)
    if not (text.isascii() and text.isdigit() and int(text) > 0):
        raise ValueError(
            f"RELJAX_BATCH_MB is {text!r}, but must be a whole number of megabytes, such as 2000"
        )
    return min(int(text) * 1e6, _MOST_BYTES)


@jax.custom_batching.custom_vmap
def any_in_batch(flag: Array) -> Array:
    """`flag` itself, but under `vmap`, whether it holds for any element of the batch.

    If a loop's condition differs within a batch, JAX copies the whole state at every turn, to keep the
    finished elements as they are. A loop that goes on by this is spared that copy. In return, further turns
    must do no harm to an element that has finished.
    """
    return flag


@any_in_batch.def_vmap
def _over_the_batch(size: int, is_batched: Sequence[bool], flag: Array) -> tuple[Array, bool]:
    # The call is repeated for the sake of any outer `vmap`. Its result is not batched by this one.
    return any_in_batch(flag.any()), False
