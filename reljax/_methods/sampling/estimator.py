"""What a run on the host needs of a sampling method: to draw any span of samples, and to say at what cost."""

import math
from abc import abstractmethod
from typing import ClassVar

from jax import Array

from reljax._graph.parts import Parts, Problem, Wanted
from reljax._kernels.forms import batch_size
from reljax._methods.method import PlannedMethod
from reljax._methods.sampling.slopes import Sampled
from reljax._methods.sampling.span import Span
from reljax._runs.placement import Placement
from reljax._types import AnyArray, PyTree, Tally

# In modelled nanoseconds of one core. A run can stop only between chunks, so none may take longer.
_LONGEST_WIDE_CHUNK = 1e9


class Estimator(PlannedMethod):
    """A method that averages independent samples. Methods derive from `Sampler`, which adds the runs.

    Two kinds of data pass through all its functions.

    `arrays` is what `prepare` makes of a network on the host, and what a plan stores. It is a pytree of
    NumPy arrays, padded so that similar networks share compiled code, and serves any probabilities. Its type
    is the method's own, usually a named tuple called `Arrays`. It must have `num_edges` and `num_nodes`, and
    also `num_groups` if the method draws shared risk groups.

    A *tally* is a pytree of sums over samples, such as `Counts` or `Moments`. It has `merge(other, xp)` and
    `summary(confidence, xp)`, where `xp` is NumPy in a driver and `jax.numpy` in `evaluate`.
    """

    # Whether every sample lies between 0 and exp(`log_bound`), as the stopping rules need.
    bounded: ClassVar[bool] = True
    # In the wide form: the fewest samples in a chunk, and the most in a driver's, if not `default_samples`.
    least_wide_chunk: ClassVar[int] = 1
    longest_wide_chunk: ClassVar[int | None] = None

    @property
    @abstractmethod
    def default_samples(self) -> int:
        """How many samples `evaluate` draws if the caller does not say."""

    @abstractmethod
    def tally(self, arrays: PyTree, parts: Parts, seed: Array, span: Span) -> Tally:
        """The tally of the samples in `span`."""

    @abstractmethod
    def slopes(
        self, arrays: PyTree, parts: Parts, seed: Array, span: Span, wanted: Wanted, at_any_cost: bool = True
    ) -> Sampled:
        """The same tally, with the slopes of the `wanted` kinds of part.

        Unless `at_any_cost`, a slope that would take long to find may be left with a large error.
        """

    def log_bound(self, tally: Tally) -> AnyArray:
        """The log of the largest value that a sample can have."""
        return 0.0

    def prepare_problem(self, problem: Problem) -> tuple[Problem, PyTree]:
        """`prepare` for a driver, which knows the probabilities of the nodes too.

        Returns the problem to sample, which a method may rewrite into an equivalent one, and its arrays.
        """
        arrays = self.prepare(problem.network, problem.edges)
        if problem.parts.nodes is not None:
            self.check_node_failures(arrays)
        return problem, arrays

    def shared(self, arrays: PyTree, parts: Parts, place: Placement) -> PyTree:
        """What all the rounds of a run share. A method may do work here that each round would repeat."""
        return arrays, parts

    def tally_shared(self, shared: PyTree, seed: Array, span: Span) -> Tally:
        """`tally`, from what `shared` returned."""
        arrays, parts = shared
        return self.tally(arrays, parts, seed, span)

    @abstractmethod
    def nanoseconds(self, arrays: PyTree) -> float:
        """A model of the time that one sample takes on one core.

        Drivers budget by it and not by a clock, so that a key repeats a run.
        """

    @abstractmethod
    def chunk_size(self, arrays: PyTree, num_samples: int | None) -> int:
        """The samples in a chunk of the scalar form, from the shapes of `arrays` alone.

        `num_samples` is how many will be drawn in all. None stands for a long run.
        """

    def bytes_a_sample(self, arrays: PyTree) -> float:
        """The memory that one sample takes in the wide form, with its slopes and in float64."""
        return math.inf

    def batch(self, arrays: PyTree, num_samples: int | None) -> int:
        """The samples in a chunk of this method's form. A wide chunk is as large as memory allows."""
        if not self.is_wide:
            return self.chunk_size(arrays, num_samples)
        wanted: float
        if num_samples:
            wanted = num_samples
        else:
            wanted = min(
                self.longest_wide_chunk or self.default_samples,
                _LONGEST_WIDE_CHUNK / self.nanoseconds(arrays),
            )
        return batch_size(wanted, self.bytes_a_sample(arrays), self.least_wide_chunk)
