"""Type aliases. Those that are `Any` name something that has no one static type."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

AnyArray: TypeAlias = Any  # a NumPy array or scalar on the host, and a JAX array or tracer in pure code
ArrayLike: TypeAlias = Any  # a number, a list or an array, not yet checked
Namespace: TypeAlias = Any  # `numpy` or `jax.numpy`
DType: TypeAlias = Any
PyTree: TypeAlias = Any
Key: TypeAlias = Any  # a JAX random key, typed or raw
NodeLabels: TypeAlias = Any  # a list or an array of them
MethodLike: TypeAlias = Any  # a method's name, or its options object
Progress: TypeAlias = bool | Callable[[Any], object] | None  # a bar, or a function of the result so far
Number: TypeAlias = Any  # whatever adds and multiplies: a decimal, a polynomial or a slot of a tape
Words: TypeAlias = Sequence[Any]  # words that name a random draw; they broadcast
SparseMatrix: TypeAlias = Any  # of `scipy.sparse`, which is imported late
NxGraph: TypeAlias = Any  # of NetworkX, likewise
Axes: TypeAlias = Any  # of Matplotlib, which is optional
Value: TypeAlias = Any  # a cell or an attribute, as a file or JSON holds it
Tally: TypeAlias = Any  # a pytree of sums over samples, with `merge` and `summary`
