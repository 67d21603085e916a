"""Which generators of a power network are sources, by a rule that its formats share.

A table of generators also holds machines that make no real power. A synchronous condenser only holds up the
voltage, and a dispatchable load is written as a generator whose output is negative. Neither can feed a bus
that is cut off from the rest, and the second is a demand.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class PowerGenerator(NamedTuple):
    """A generator in service. Its real powers are in MW, and NaN where the file does not give them.

    Attributes
    ----------
    node : the position of its bus.
    output : what it is set to make.
    least, most : the limits of its output.
    is_slack : whether it makes up the balance, whatever its output is set to.
    """

    node: int
    output: float = math.nan
    least: float = math.nan
    most: float = math.nan
    is_slack: bool = False

    @property
    def makes_power(self) -> bool:
        """Whether it does or could, or nothing is known of it.

        Either number will do, since a file that is only for a power flow may leave the limits at 0.
        """
        if self.is_slack or self.output > 0 or self.most > 0:
            return True
        return math.isnan(self.output) and math.isnan(self.most)

    @property
    def load(self) -> float:
        """What it draws if it is a dispatchable load that is served in full, and otherwise 0."""
        if self.makes_power:
            return 0.0
        if self.most <= 0 and -math.inf < self.least < 0:
            return -self.least
        return -self.output if self.output < 0 else 0.0


def sources_and_loads(
    generators: Sequence[PowerGenerator], num_nodes: int, notes: list[str]
) -> tuple[list[int], np.ndarray]:
    """The nodes with a generator that makes power, and the (num_nodes,) dispatchable loads."""
    sources = []
    loads = np.zeros(num_nodes)
    num_condensers = 0
    num_loads = 0
    for generator in generators:
        if generator.makes_power:
            sources.append(generator.node)
        elif generator.load:
            loads[generator.node] += generator.load
            num_loads += 1
        else:
            num_condensers += 1
    if num_condensers:
        notes.append(
            f"{num_condensers:,} of the {len(generators):,} generator(s) in service are no sources, "
            "since they make no real power."
        )
    idle = [each for each in generators if each.makes_power and each.output == 0 and not each.is_slack]
    if idle:
        notes.append(
            f"{len(idle):,} generator(s) are set to make no power, but are sources by their limits. "
            "If they are condensers, name the true sources with --sources."
        )
    if num_loads:
        notes.append(f"{num_loads:,} generator(s) only draw power, and were read as demand.")
    return sources, loads


def supplies(
    generators: Sequence[PowerGenerator], net_loads: np.ndarray, notes: list[str]
) -> np.ndarray | None:
    """(num_nodes,) the most that each bus can give: infinity for no limit, and NaN where it has no generator.

    A bus whose entry in the (num_nodes,) `net_loads` is negative gives that too. The result is None if no
    generator has a limit, as in a file that is only for a power flow and leaves them all at 0.
    """
    makers = [generator for generator in generators if generator.makes_power]
    if not any(0 < generator.most < math.inf for generator in makers):
        return None
    nodes = [generator.node for generator in makers]
    limits = np.array([generator.most for generator in makers])
    if num_blank := np.count_nonzero(np.isnan(limits)):
        notes.append(f"{num_blank:,} generator(s) have no upper limit, and so can supply any demand.")
    limits = np.where(np.isnan(limits), np.inf, np.maximum(limits, 0))

    inflows = np.maximum(-np.nan_to_num(net_loads), 0)
    has_generator = np.isin(np.arange(len(net_loads)), nodes)
    if inflows[~has_generator].any():
        notes.append(
            f"Buses that are no sources have negative loads of {inflows[~has_generator].sum():,.6g} MW, "
            "which a flow goes without. To count them, name those buses too with --sources."
        )
    totals = np.bincount(nodes, limits, len(net_loads)) + inflows
    return np.where(has_generator | (inflows > 0), totals, np.nan)
