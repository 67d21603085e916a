"""A problem that is judged by a criterion."""

from dataclasses import dataclass, field

import numpy as np

from reljax._criteria.structure import StructureFunction
from reljax._graph.parts import NODES, Parts, Problem


@dataclass(frozen=True, eq=False)
class JudgedProblem(Problem):
    """Its network is the user's own, and is not expanded: that would keep connectivity, but nothing else."""

    structure: StructureFunction = field(kw_only=True)


def is_monotone(problem: Problem) -> bool:
    """Whether a repair never does harm."""
    return not isinstance(problem, JudgedProblem) or problem.structure.is_monotone


def with_all_nodes(problem: Problem) -> tuple[Parts, np.ndarray]:
    """The parts as a structure function numbers them, and the mask of those that the problem has.

    A problem has no rows for its nodes if they never fail.
    """
    parts = problem.parts
    num_edges = problem.network.num_edges
    num_missing = problem.network.num_nodes - parts.sizes[NODES]

    def filled(values: np.ndarray, never_fails: float) -> np.ndarray:
        return np.insert(values, num_edges, np.full(num_missing, never_fails))

    p, q, log_p, log_q = map(filled, parts.vectors, (0, 1, -np.inf, 0))
    sizes = (num_edges, problem.network.num_nodes, *parts.sizes[NODES + 1 :])
    return Parts(p, q, log_p, log_q, sizes), filled(np.ones(len(parts.p), bool), False)
