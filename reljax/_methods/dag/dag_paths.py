"""The Karp-Luby estimator over s-t paths.

With W the expected number of intact paths, draw a path in proportion to its chance and then a state in
which it is intact. If Z is one over the number of intact paths, then W E[Z] is the reliability.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._estimate.moments import Moments
from reljax._graph.network import Network
from reljax._graph.padding import bucket, padded
from reljax._graph.parts import Parts, Problem
from reljax._kernels.forms import batch_size
from reljax._kernels.loops import simd_jit
from reljax._methods.dag.explore import explore
from reljax._methods.dag.lanes import bytes_a_lane, explore_in_lanes
from reljax._methods.dag.paths import Dag, backward
from reljax._methods.options import Options, require_choice
from reljax._methods.sampling.slopes import Slopes
from reljax._methods.sampling.span import Span
from reljax._methods.sampling.weighted import WeightedSampler
from reljax._methods.scope import CONNECTIVITY, RELIABILITY, Refusal, Scope
from reljax._runs.workers import on_all_cores
from reljax._structure.acyclic import trimmed, with_nodes_as_arcs
from reljax._types import AnyArray

_MOST_LANES = 8192  # more would spend longer on clearing their records than on their samples


@dataclass(frozen=True)
class DagPaths(Options):
    """Sample s-t paths: two terminals, directed and acyclic. Best when under one intact path is expected.

    Attributes
    ----------
    estimator : {"reciprocal", "zero_one"}
        One over the number of intact paths, or Karp and Luby's test for the canonical path, whose
        variance is never smaller.

    References
    ----------
    Laumanns and Zenklusen, Estimation of small s-t reliabilities in acyclic networks, 2007, sections 4 and 5.
    """

    estimator: str = "reciprocal"

    def __post_init__(self) -> None:
        require_choice(self, "estimator", ("reciprocal", "zero_one"))


class Context(NamedTuple):
    dag: Dag
    choice: Array
    weights: Array
    log_paths: Array


class DagPathsMethod(WeightedSampler):
    name = "dag_paths"
    options_type = DagPaths
    scope = Scope(
        questions=(RELIABILITY,),
        criteria=(CONNECTIVITY,),
        undirected=False,
        directed="acyclic",
        terminals="two",
    )
    default_samples, long_batch = 8192, 1 << 19

    def prepare(self, network: Network, edges: Parts | None) -> Dag:
        starts, heads, arcs = trimmed(network)
        sizes = (np.int32(size) for size in (len(starts) - 1, network.num_edges, network.num_nodes))
        room = bucket(network.num_edges)
        starts = padded(starts, bucket(network.num_nodes) + 1)
        return Dag(starts, padded(heads, room), padded(arcs, room), *sizes)

    def prepare_problem(self, problem: Problem) -> tuple[Problem, Dag]:
        return super().prepare_problem(with_nodes_as_arcs(problem))

    def check_node_failures(self, arrays: Dag) -> None:
        raise Refusal("a plan of 'dag_paths' takes no p_node_fail; use solve, or a plan of 'monte_carlo'")

    def chunk_size(self, arrays: Dag, num_samples: int | None) -> int:
        return max(len(arrays.starts) // 32, 1024)  # enough to pay for clearing the nodes' records

    def bytes_a_sample(self, arrays: Dag) -> float:
        return 256  # the lanes have a budget of their own

    def nanoseconds(self, arrays: Dag) -> float:
        return 100 + (12 + 2 * float(arrays.num_edges / arrays.num_nodes)) * float(arrays.size) ** 0.5

    def context(self, arrays: Dag, parts: Parts) -> Context:
        log_paths, choice = backward(arrays, parts.log_q[arrays.edges], is_wide=self.is_wide)
        return Context(arrays, choice, -parts.log_p[arrays.edges], log_paths[0])

    def shared(self, arrays: Dag, parts: Parts) -> Context:
        """The context costs more than a chunk, so a run finds it once."""
        found = on_all_cores(
            lambda given: _context(self, *given), [(arrays, replace(parts, p=parts.p[:0], q=parts.q[:0]))]
        )[0]
        return found._replace(dag=arrays)

    def tally_shared(self, shared: Context, seed: Array, span: Span) -> Moments:
        return self.sum_chunks(shared, seed, span, False)[0]

    def log_bound(self, tally: Moments) -> AnyArray:
        return tally.log_unseen

    def chunk(
        self, context: Context, seed: Array, index: Array, valid: Array, scored: bool
    ) -> tuple[Moments, Slopes | None]:
        (dag, choice, weights, log_paths), size = context, len(valid)
        count = jnp.where(log_paths > -jnp.inf, valid.sum(dtype=jnp.int32), 0)
        zero_one = self.options.estimator == "zero_one"
        lanes = batch_size(min(size, _MOST_LANES), bytes_a_lane(dag))
        logs, scores = (partial(explore_in_lanes, lanes=lanes) if self.is_wide else explore)(
            dag, choice, weights, seed, index, count, size=size, zero_one=zero_one, scored=scored
        )
        tally = Moments.of(log_paths + logs, valid, jnp, of_failure=False, log_unseen=log_paths)
        if not scored:
            return tally, None
        up, down = scores.reshape(2, -1)
        by_arc = jnp.where(up != 0, up / -jnp.expm1(-weights), 0)
        by_arc -= jnp.where(down != 0, down * jnp.exp(weights), 0)
        return tally, Slopes(log_paths, jnp.zeros_like(weights).at[dag.edges].add(by_arc))


@simd_jit
def _context(method: DagPathsMethod, arrays: Dag, parts: Parts) -> Context:
    return method.context(arrays, parts)._replace(dag=None)  # type: ignore[arg-type]
