"""The per-link and per-node fields of the failure model, and what each may hold."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from reljax._graph.labels import Labels, Traffic
from reljax._graph.probabilities import as_numbers, check_shape, in_range
from reljax._types import ArrayLike, Value


def amounts(values: ArrayLike, name: str, may_be_unknown: bool = False) -> np.ndarray:
    """`values` as a new float64 array of finite numbers from 0 up. NaN stands for an unknown one."""
    array = as_numbers(values, name)
    bad = ~((array >= 0) & (array < np.inf)) & ~(np.isnan(array) & may_be_unknown)
    if bad.any():
        first = int(np.argmax(bad))
        where = f"[{first}]" if array.ndim else ""
        raise ValueError(f"{name}{where} is {array.flat[first]}, but must be finite and not negative")
    return array


def _partly_known(values: ArrayLike, name: str) -> np.ndarray:
    return amounts(values, name, may_be_unknown=True)


def _mask(values: ArrayLike, name: str) -> np.ndarray:
    array = as_numbers(values, name)
    if not np.isin(array, (0, 1)).all():
        raise ValueError(f"{name} must be True or False for each edge")
    return array == 1


class Field(NamedTuple):
    item: str
    check: Callable[[ArrayLike, str], np.ndarray]
    unstated: Value  # for an item that is given no value, or None if each needs one


FIELDS = {
    "p_fail": Field("edge", in_range, None),
    "repair_hours": Field("edge", _partly_known, np.nan),
    "length_km": Field("edge", _partly_known, np.nan),
    "two_way": Field("edge", _mask, False),
    "p_node_fail": Field("node", in_range, 0.0),
    "node_repair_hours": Field("node", _partly_known, np.nan),
    "demand": Field("node", amounts, 0.0),
}


def checked_field(name: str, values: ArrayLike, labels: Labels, num_edges: int) -> np.ndarray:
    """One value an item, from a scalar, a vector or, for nodes, a mapping from labels."""
    item, check, unstated = FIELDS[name]
    length = num_edges if item == "edge" else len(labels.ids)
    if item == "node" and isinstance(values, Mapping):
        by_node = {labels.index(label, "node"): value for label, value in values.items()}
        values = [by_node.get(node, unstated) for node in range(length)]
    array = check(values, name)
    check_shape(array.shape, {length}, name, item)
    return array if array.ndim else np.full(length, array)


def checked_traffic(rows: Iterable[Value], labels: Labels) -> Traffic | None:
    """From (label, label, volume) rows, or a mapping from pairs of labels."""
    try:
        listed = [(*pair, x) for pair, x in rows.items()] if isinstance(rows, Mapping) else rows
        triples = [(u, v, volume) for u, v, volume in listed]
    except (TypeError, ValueError):
        raise ValueError("traffic must be a list of (label, label, volume)") from None
    ends = [labels.index(end, "end of traffic") for row in triples for end in row[:2]]
    volumes = amounts([row[2] for row in triples], "traffic")
    return Traffic(np.array(ends).reshape(-1, 2), volumes) if triples else None
