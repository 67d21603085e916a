"""Several estimates as one with a row for each."""

from dataclasses import replace

import jax
import numpy as np

from reljax._estimate.estimate import Estimate
from reljax._estimate.interval import KINDS
from reljax._graph.host_data import HostData


def stacked(estimates: list[Estimate], rows: str) -> Estimate:
    """One with a leading axis, whose kind is the weakest of theirs. `rows` is what to call them."""
    names = [name for estimate in estimates for name in estimate.method.split("+")]
    distinct = sorted(set(names))
    counts = ", ".join(f"{name} {names.count(name)}" for name in distinct)
    template = replace(
        estimates[0],
        kind=max((estimate.kind for estimate in estimates), key=KINDS.index),
        method="+".join(distinct),
        _reason=HostData(f"{rows} by method: {counts}."),
    )
    columns = zip(*map(jax.tree.leaves, estimates), strict=True)
    return jax.tree.unflatten(jax.tree.structure(template), [np.array(column) for column in columns])
