"""Type aliases. Those that are `Any` tell the reader what a value is, where no one static type fits it."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

# Arrays and numbers.
AnyArray: TypeAlias = Any  # a NumPy array or scalar on the host, and a JAX array or tracer in pure code
Namespace: TypeAlias = Any  # `numpy` or `jax.numpy`; an argument of this type is named `xp`
DType: TypeAlias = Any
PyTree: TypeAlias = Any
Number: TypeAlias = Any  # whatever adds and multiplies: a decimal, a polynomial or a slot of a tape
Words: TypeAlias = Sequence[Any]  # the 32-bit words that name a random draw; they broadcast
Tally: TypeAlias = Any  # a pytree of sums over samples, with `merge` and `summary`

# What users pass in, before it is checked.
ArrayLike: TypeAlias = Any  # a number, a list or an array
Key: TypeAlias = Any  # a JAX random key, typed or raw
NodeLabels: TypeAlias = Any  # a list or an array of node labels
MethodLike: TypeAlias = Any  # a method's name, or its options object
Progress: TypeAlias = bool | Callable[[Any], object] | None  # a bar, or a function of the result so far
Value: TypeAlias = Any  # a cell or an attribute, as a file or JSON holds it

# Objects of libraries that are imported only when they are needed.
SparseMatrix: TypeAlias = Any  # a matrix of `scipy.sparse`
NxGraph: TypeAlias = Any  # a NetworkX graph
Axes: TypeAlias = Any  # Matplotlib's axes
