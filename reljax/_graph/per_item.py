"""Marks for the fields of a dataclass that have one entry an edge, or one entry a node.

A subgraph has to cut every such field down to the edges and nodes that it keeps. It finds them by these
marks, so a new field needs only `field(metadata=PER_EDGE)` or `PER_NODE` to be carried along.
"""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from reljax._types import PyTree

PER_EDGE = {"per": "edges"}
PER_NODE = {"per": "nodes"}


def item_fields(record: PyTree) -> dict[str, str]:
    """The name of each marked field of a dataclass, with "edges" or "nodes"."""
    return {field.name: field.metadata["per"] for field in fields(record) if "per" in field.metadata}


def taken(record: PyTree, **kept: np.ndarray) -> dict[str, PyTree]:
    """The marked fields of a dataclass by name, at the positions given as `edges=` and `nodes=`.

    A field is left out if it is None, or if no positions are given for its kind of item.
    """
    result: dict[str, PyTree] = {}
    for name, item in item_fields(record).items():
        values = getattr(record, name)
        if values is None or item not in kept:
            continue
        if isinstance(values, Sequence):
            result[name] = tuple(values[position] for position in kept[item].tolist())
        else:
            result[name] = np.asarray(values)[kept[item]]
    return result
