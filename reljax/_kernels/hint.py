"""Ask XLA's CPU compiler for one piece of machine code, where a probe shows that it may be asked.

The request, or *hint*, is an attribute on a call, which XLA does not document. Misused, it ends the process.
So on a release or a platform that the tests have not seen, the probe runs in a process of its own. That
process runs this file as a script, so it imports nothing from reljax.
"""

import platform
import subprocess
import sys
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

# By system and processor, the releases of jaxlib on which the probe has passed, and so need not run again.
# XLA generates other code for another platform, where a pass here shows nothing.
PASSED = {("Linux", "x86_64"): ("0.10.2", "0.12.1")}
_PROBE_SECONDS = 120  # after which a probe that hangs has failed


def hinted(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` with the hint. It must not be batched by `vmap`.

    XLA aborts on a hinted call if one of its arguments is unused. Three things keep that from happening: the
    call also returns one element of every argument, an empty argument is not passed but made again inside,
    and barriers keep the compiler from folding constants into the call or dropping those extra results.
    """

    @partial(jax.jit, static_argnums=(0, 1))
    def touching_all(
        structure: jax.tree_util.PyTreeDef, empty: tuple[jax.ShapeDtypeStruct | None, ...], *full: Array
    ) -> object:
        """`empty` has the shape of each leaf that is empty, and None for each that is among `full`."""
        remaining = iter(full)
        leaves = [next(remaining) if leaf is None else jnp.zeros(leaf.shape, leaf.dtype) for leaf in empty]
        result = function(*structure.unflatten(leaves))
        first_elements = [leaf[(0,) * leaf.ndim] for leaf in full]
        return result, first_elements

    def call(*arrays: Array) -> object:
        leaves, structure = jax.tree.flatten(lax.optimization_barrier(arrays))
        empty = tuple(None if leaf.size else jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
        full = [leaf for leaf in leaves if leaf.size]
        outputs = touching_all(structure, empty, *full)
        outputs = set_xla_metadata(outputs, xla_cpu_small_call="true", inlineable="false")
        result, _ = lax.optimization_barrier(outputs)
        return result

    return call


@cache
def is_safe() -> bool:
    """Whether the installed jaxlib takes the hint. If not, it warns once."""
    known_good = PASSED.get((platform.system(), platform.machine()), ())
    if jaxlib.__version__ in known_good or _passes_in_own_process():
        return True
    other_way = f", or install jax {known_good[-1]}" if known_good else ""
    warnings.warn(
        f"jaxlib {jaxlib.__version__} does not compile reljax's loops whole, "
        "so samplers on a CPU run several times slower. The answers are the same. "
        f"Set RELJAX_KERNELS=plain to accept this{other_way}",
        RuntimeWarning,
        stacklevel=2,
    )
    return False


def _passes_in_own_process() -> bool:
    # -P keeps this folder off the module path, where its files could hide other modules.
    command = [sys.executable, "-P", __file__]
    try:
        probe = subprocess.run(command, capture_output=True, timeout=_PROBE_SECONDS)
    except (OSError, subprocess.SubprocessError):
        return False
    return probe.returncode == 0


def _probe() -> bool:
    """Compile nested loops that write in place, as the kernels do. They must stay one call, and be right."""

    def add_next(state: tuple[Any, Any]) -> tuple[Any, Any]:
        number, total = state
        return number + 1, total + number

    def write_sum_below(i: Array, values: Array) -> Array:
        _, total = lax.while_loop(lambda state: state[0] < i, add_next, (0, 0))
        return lax.dynamic_update_index_in_dim(values, total, i, 0)

    def triangular_numbers(values: Array, count: Array) -> Array:
        return lax.fori_loop(0, count, write_sum_below, values)

    zeros = jnp.zeros(4096, "int32")
    compiled = jax.jit(hinted(triangular_numbers)).lower(zeros, 5).compile()
    if "xla_cpu_small_call" not in str(compiled.as_text()):
        return False
    return compiled(zeros, 5)[:6].tolist() == [0, 0, 1, 3, 6, 0]


if __name__ == "__main__":
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_x64", False)
    sys.exit(0 if _probe() else 1)
