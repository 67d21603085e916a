"""Fields with one entry an edge or a node. Marking one is all that a derived or stacked graph needs."""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from reljax._types import PyTree

PER_EDGE, PER_NODE = {"per": "edges"}, {"per": "nodes"}  # as `field(metadata=...)`


def item_fields(record: PyTree) -> dict[str, str]:
    """For each marked field of a dataclass, "edges" or "nodes"."""
    return {each.name: each.metadata["per"] for each in fields(record) if "per" in each.metadata}


def taken(record: PyTree, **kept: np.ndarray) -> dict[str, PyTree]:
    """Its marked fields that are not None, at the positions given as `edges=` and `nodes=`."""
    data = {}
    for name, item in item_fields(record).items():
        if (values := getattr(record, name)) is not None and item in kept:
            index, is_list = kept[item], isinstance(values, Sequence)
            data[name] = tuple(values[i] for i in index.tolist()) if is_list else np.asarray(values)[index]
    return data
