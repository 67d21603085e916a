"""The failure model that a graph carries, and what each part of it may hold.

`FIELDS` lists the arrays with one value a link or a node, which a `Graph` holds itself. Sources, traffic and
shared risk groups are held by its `Labels`, and are checked here too.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reljax._graph.groups import Group, group_probabilities
from reljax._graph.host_data import is_traced
from reljax._graph.labels import Labels, Traffic, node_indices
from reljax._graph.probabilities import as_numbers, check_shape, first_marked, in_range
from reljax._types import AnyArray, ArrayLike, NodeLabels, Value


def amounts(values: ArrayLike, name: str, may_be_unknown: bool = False) -> np.ndarray:
    """`values` as a new float64 array of finite numbers from 0 up. NaN stands for an unknown one."""
    array = as_numbers(values, name)
    is_valid = (array >= 0) & (array < np.inf)
    if may_be_unknown:
        is_valid |= np.isnan(array)
    if not is_valid.all():
        entry, value = first_marked(array, ~is_valid, name)
        raise ValueError(f"{entry} is {value}, but must be finite and not negative")
    return array


def _partly_known(values: ArrayLike, name: str) -> np.ndarray:
    return amounts(values, name, may_be_unknown=True)


def limits(values: ArrayLike, name: str) -> np.ndarray:
    """`values` as a new float64 array of numbers from 0 up. None is unlimited, and becomes infinity."""
    if isinstance(values, list | tuple):
        values = [np.inf if value is None else value for value in values]
    array = as_numbers(values, name)
    if not (array >= 0).all():
        entry, value = first_marked(array, ~(array >= 0), name)
        raise ValueError(
            f"{entry} is {value}, but must not be negative or unknown; for no limit give None or inf"
        )
    return array


def blank_as_unlimited(values: np.ndarray) -> np.ndarray:
    """For limits that are held with NaN where nothing was stated."""
    return np.where(np.isnan(values), np.inf, values)


def _mask(values: ArrayLike, name: str) -> np.ndarray:
    array = as_numbers(values, name)
    if not np.isin(array, (0, 1)).all():
        raise ValueError(f"{name} must be True or False for each edge")
    return array == 1


class Field(NamedTuple):
    """One array of the failure model."""

    item: str  # it has one value for each "edge", or for each "node"
    check: Callable[[ArrayLike, str], np.ndarray]  # takes the values and the field's name
    unstated: Value  # the value of an item that is given none, or None if each item needs its own


FIELDS = {
    "p_fail": Field("edge", in_range, None),
    "repair_hours": Field("edge", _partly_known, np.nan),
    "length_km": Field("edge", _partly_known, np.nan),
    "capacity": Field("edge", limits, np.inf),
    "two_way": Field("edge", _mask, False),
    "p_node_fail": Field("node", in_range, 0.0),
    "node_repair_hours": Field("node", _partly_known, np.nan),
    "demand": Field("node", amounts, 0.0),
    "supply": Field("node", limits, np.inf),
}


def checked_field(name: str, values: ArrayLike, labels: Labels, num_edges: int) -> np.ndarray:
    """One of `FIELDS` as a full vector, from a scalar, a vector or, for nodes, a mapping from labels."""
    field = FIELDS[name]
    length = num_edges if field.item == "edge" else len(labels.ids)
    if field.item == "node" and isinstance(values, Mapping):
        by_node = {labels.index(label, "node"): value for label, value in values.items()}
        values = [by_node.get(node, field.unstated) for node in range(length)]
    mask = labels.masks.get(field.item)
    if mask is not None and mask.sum() == length:
        values = without_masked(values, mask)
    array = field.check(values, name)
    check_shape(array.shape, {length}, name, field.item)
    return array if array.ndim else np.full(length, array)


def without_masked(values: ArrayLike, mask: AnyArray) -> ArrayLike:
    """A vector that has entries for the masked edges or nodes too, without those. All else is left alone."""
    is_vector = isinstance(values, list | tuple) or getattr(values, "ndim", 0) == 1
    if not is_vector or len(values) != len(mask) or is_traced(values):
        return values
    return np.asarray(values)[np.asarray(mask)]


def checked_sources(sources: NodeLabels, labels: Labels) -> tuple[int, ...]:
    """`Labels.sources`, from a list of labels."""
    return tuple(node_indices(labels, sources, "source").tolist())


def checked_traffic(rows: Iterable[Value], labels: Labels) -> Traffic | None:
    """Traffic from (label, label, volume) rows, or a mapping from pairs of labels. None if it is empty."""
    try:
        if isinstance(rows, Mapping):
            rows = [(*pair, volume) for pair, volume in rows.items()]
        triples = [(u, v, volume) for u, v, volume in rows]
    except (TypeError, ValueError):
        raise ValueError("traffic must be a list of (label, label, volume)") from None
    if not triples:
        return None
    ends = [labels.index(end, "end of traffic") for u, v, _ in triples for end in (u, v)]
    volumes = amounts([volume for _, _, volume in triples], "traffic")
    return Traffic(np.array(ends).reshape(-1, 2), volumes)


def checked_groups(groups: Iterable[Group], labels: Labels, num_edges: int) -> tuple[Group, ...]:
    """The groups, once their names are known to differ and every member is known to be in the graph."""
    listed = list(groups) if np.iterable(groups) else None
    if listed is None or not all(isinstance(group, Group) for group in listed):
        raise TypeError("groups must be a list of reljax.Group")
    result = tuple(_checked_group(group, labels, num_edges) for group in listed)
    for name, count in Counter(group.name for group in result).items():
        if count > 1:
            raise ValueError(f"two groups are named {name!r}; join them, or give each its own name")
    return result


def _checked_group(group: Group, labels: Labels, num_edges: int) -> Group:
    for link in group.links:
        if not 0 <= link < num_edges:
            raise ValueError(
                f"group {group.name!r} has the link {link}, "
                f"but the graph's {num_edges:,} links are counted from 0"
            )
    if not group.nodes:
        return group
    # A node may have been given by its display name. From here on, a group holds ids alone.
    role = f"member of group {group.name!r}:"
    ids = tuple(labels.ids[labels.index(node, role)] for node in group.nodes)
    return replace(group, nodes=ids)


def replaced_labels(labels: Labels, fields: Mapping[str, Value], num_edges: int) -> Labels:
    """The labels after `Graph.replace` with those `fields`. A field that is None is taken away."""
    changes: dict[str, Value] = {}
    for name, check in (("sources", checked_sources), ("traffic", checked_traffic)):
        if name in fields:
            changes[name] = None if fields[name] is None else check(fields[name], labels)

    if "groups" in fields:
        given = () if fields["groups"] is None else fields["groups"]
        changes["groups"] = checked_groups(given, labels, num_edges)
    if "p_group_fail" in fields:
        groups = changes.get("groups", labels.groups)
        changes["groups"] = _with_probabilities(groups, fields["p_group_fail"])

    # What the labels say of the old values is not true of the new ones.
    if "p_fail" in fields and labels.per_year is not None:
        changes["per_year"] = None
    if "p_node_fail" in fields and labels.node_per_year is not None:
        changes["node_per_year"] = None
    if any(name in fields for name in labels.faults):
        changes["faults"] = {name: text for name, text in labels.faults.items() if name not in fields}
    if any(name in fields for name in labels.origins):
        changes["origins"] = {name: text for name, text in labels.origins.items() if name not in fields}

    # Labels that do not change keep their token and their look-up tables, which are slow to make.
    return replace(labels, **changes) if changes else labels


def _with_probabilities(groups: tuple[Group, ...], p_group_fail: ArrayLike) -> tuple[Group, ...]:
    if p_group_fail is None:
        raise ValueError("a group cannot be without a probability; to take the groups away, pass groups=None")
    chances = group_probabilities(groups, p_group_fail).tolist()
    # To make a group checks all of it again, so those that do not change are kept.
    return tuple(
        group if p == group.p_fail else replace(group, p_fail=p)
        for group, p in zip(groups, chances, strict=True)
    )
