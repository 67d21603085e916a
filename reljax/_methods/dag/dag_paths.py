"""`dag_paths`: the Karp-Luby estimator over the s-t paths of an acyclic network.

Let W be the expected number of intact paths, which one pass over the network finds. A sample draws a path in
proportion to its chance to be intact, and then a state in which it is. That draws each working state in
proportion to its chance times its number of intact paths. So if Z is one over that number, W E[Z] is the
reliability. Where W is below 1, few states have a second intact path, and Z hardly varies.

Karp and Luby's own form singles out one intact path of each state as canonical. Its Z is 1 if that is the
path that was drawn, and else 0. Both are in sections 4 and 5 of Laumanns and Zenklusen, "Estimation of small
s-t reliabilities in acyclic networks".
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._criteria.kinds import CONNECTIVITY
from reljax._estimate.moments import Moments
from reljax._graph.network import Network
from reljax._graph.padding import bucket, padded
from reljax._graph.parts import Parts, Problem
from reljax._kernels.forms import batch_size
from reljax._kernels.loops import simd_jit
from reljax._methods.dag import costs
from reljax._methods.dag.explore import explore
from reljax._methods.dag.lanes import explore_in_lanes
from reljax._methods.dag.paths import Dag, backward
from reljax._methods.options import Options, require_choice
from reljax._methods.sampling.slopes import Slopes
from reljax._methods.sampling.span import Span
from reljax._methods.sampling.weighted import WeightedSampler
from reljax._methods.scope import RELIABILITY, Refusal, Scope
from reljax._runs.placement import Placement
from reljax._structure.acyclic import trimmed, with_nodes_as_arcs
from reljax._types import AnyArray

# Each chunk, and in the wide form each lane, starts by clearing a record for every node. So a chunk has a
# sample for every so many nodes, and the lanes are few enough to get many samples each.
_NODES_PER_SAMPLE = 32
_LEAST_CHUNK = 1024
_MOST_LANES = 8192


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


class DagPathsContext(NamedTuple):
    """What all chunks at one set of probabilities share. Arcs are in the order of the `Dag`."""

    dag: Dag
    choice_hazards: Array  # (edge capacity,): by which a path is drawn; see `backward`
    weights: Array  # (edge capacity,)
    log_paths: Array  # of W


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
    default_samples = 8192
    longest_wide_chunk = 1 << 19

    def prepare(self, network: Network, edges: Parts | None) -> Dag:
        graph = trimmed(network)
        edge_capacity = bucket(network.num_edges)
        return Dag(
            starts=padded(graph.starts, bucket(network.num_nodes) + 1),
            heads=padded(graph.heads, edge_capacity),
            edges=padded(graph.edges, edge_capacity),
            size=np.int32(len(graph.starts) - 1),
            num_edges=np.int32(network.num_edges),
            num_nodes=np.int32(network.num_nodes),
        )

    def prepare_problem(self, problem: Problem) -> tuple[Problem, Dag]:
        """Only arcs can fail in a sample, so a driver turns each node that can into one."""
        return super().prepare_problem(with_nodes_as_arcs(problem))

    def check_node_failures(self, arrays: Dag) -> None:
        raise Refusal("a plan of 'dag_paths' takes no p_node_fail; use solve, or a plan of 'monte_carlo'")

    def chunk_size(self, arrays: Dag, num_samples: int | None) -> int:
        return max(len(arrays.starts) // _NODES_PER_SAMPLE, _LEAST_CHUNK)

    def bytes_a_sample(self, arrays: Dag) -> float:
        return costs.BYTES_PER_SAMPLE

    def nanoseconds(self, arrays: Dag) -> float:
        arcs_per_node = float(arrays.num_edges / arrays.num_nodes)
        nodes_reached = float(arrays.size) ** 0.5
        return costs.NS_PER_SAMPLE + (costs.NS_PER_NODE + costs.NS_PER_ARC * arcs_per_node) * nodes_reached

    def context(self, arrays: Dag, parts: Parts) -> DagPathsContext:
        log_paths, choice_hazards = backward(arrays, parts.log_q[arrays.edges], is_wide=self.is_wide)
        return DagPathsContext(arrays, choice_hazards, -parts.log_p[arrays.edges], log_paths[0])

    def shared(self, arrays: Dag, parts: Parts, place: Placement) -> DagPathsContext:
        """The context costs more than a chunk, so a run finds it once."""
        # On a large graph copies take time. So only the logs are passed in, and the graph is not passed back.
        logs_only = replace(parts, p=parts.p[:0], q=parts.q[:0])
        (context,) = place.run(lambda given: _context_without_dag(self, *given), [(arrays, logs_only)])
        return context._replace(dag=arrays)

    def tally_shared(self, shared: DagPathsContext, seed: Array, span: Span) -> Moments:
        tally, _ = self.sum_chunks(shared, seed, span, False)
        return tally

    def log_bound(self, tally: Moments) -> AnyArray:
        """No sample exceeds W, which `chunk` gives the tally as its largest unseen one."""
        return tally.log_unseen

    def chunk(
        self, context: DagPathsContext, seed: Array, index: Array, valid: Array, scored: bool
    ) -> tuple[Moments, Slopes | None]:
        dag, choice_hazards, weights, log_paths = context
        size = len(valid)
        # If no path can be intact there is none to draw, and every sample stays 0.
        count = jnp.where(log_paths > -jnp.inf, valid.sum(dtype=jnp.int32), 0)
        num_lanes = batch_size(min(size, _MOST_LANES), costs.LANE_BYTES_PER_NODE * len(dag.starts))
        draw = partial(explore_in_lanes, num_lanes=num_lanes) if self.is_wide else explore
        zero_one = self.options.estimator == "zero_one"
        log_z, scores = draw(
            dag, choice_hazards, weights, seed, index, count, size=size, zero_one=zero_one, scored=scored
        )
        tally = Moments.of(log_paths + log_z, valid, jnp, of_failure=False, log_unseen=log_paths)
        if not scored:
            return tally, None

        # By the score function, a sample adds its value over q to the slope of each arc that it saw intact,
        # and takes its value over p from that of each that it saw fail.
        if_intact, if_failed = scores.reshape(2, -1)
        by_arc = jnp.where(if_intact != 0, if_intact / -jnp.expm1(-weights), 0)
        by_arc -= jnp.where(if_failed != 0, if_failed * jnp.exp(weights), 0)
        return tally, Slopes(log_paths, jnp.zeros_like(weights).at[dag.edges].add(by_arc))


@simd_jit
def _context_without_dag(method: DagPathsMethod, arrays: Dag, parts: Parts) -> DagPathsContext:
    return method.context(arrays, parts)._replace(dag=None)  # type: ignore[arg-type]
