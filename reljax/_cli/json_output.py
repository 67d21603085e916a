"""Write a record as strict, indented JSON.

Given an `indent`, the standard encoder runs in Python, and takes many seconds for a large network. Without
one it runs in C, and any text may stand between two items. So each long list is left to it, with a line break
and the indentation as that text.
"""

import json
import math
from itertools import chain

import numpy as np

from reljax._types import Value

_INDENT = "  "
_PLAIN = {str, int, bool, type(None)}  # the types that strict JSON holds, whatever their values


def json_text(value: Value, margin: str = "\n") -> str:
    """As `json.dumps(value, indent=2)`, with lists for arrays, and without the numbers that JSON lacks.

    An infinity becomes the string "Infinity" or "-Infinity", and NaN becomes null. `margin` is a line break
    with the indentation of the line on which the value begins.
    """
    inner = margin + _INDENT
    if isinstance(value, np.ndarray) and value.ndim == 1 and value.size and value.dtype.kind in "biuf":
        text = _in_one_go(value.tolist(), margin)
        # Only numbers are in this text, so the encoder's own words for the others can simply be replaced.
        text = text.replace("NaN", "null").replace("Infinity", '"Infinity"')
        return text.replace('-"Infinity"', '"-Infinity"')
    if hasattr(value, "tolist"):
        value = np.asarray(value).tolist()

    if isinstance(value, dict) and value:
        items = (f"{json.dumps(str(key))}: {json_text(item, inner)}" for key, item in value.items())
        return "{" + inner + f",{inner}".join(items) + margin + "}"
    if isinstance(value, list | tuple) and value:
        if _are_plain(value):
            return _in_one_go(value, margin)
        if _are_plain_rows(value):
            return _rows_in_one_go(value, margin)
        return "[" + inner + f",{inner}".join(json_text(item, inner) for item in value) + margin + "]"
    if isinstance(value, float) and not math.isfinite(value):
        value = None if math.isnan(value) else json.dumps(value)
    return json.dumps(value, default=str)


def _are_plain(items: list | tuple) -> bool:
    types = set(map(type, items))
    if float in types and not all(math.isfinite(item) for item in items if type(item) is float):
        return False
    return types <= _PLAIN | {float}


def _are_plain_rows(rows: list | tuple) -> bool:
    """Whether all are dicts, or all are lists, of plain values, and none is empty."""
    types = set(map(type, rows))
    if types == {dict}:
        return all(rows) and _are_plain(list(chain.from_iterable(map(dict.values, rows))))
    return types <= {list, tuple} and all(rows) and _are_plain(list(chain.from_iterable(rows)))


def _in_one_go(items: list | tuple, margin: str) -> str:
    inner = margin + _INDENT
    text = json.dumps(items, separators=(f",{inner}", ": "))
    return f"[{inner}{text[1:-1]}{margin}]"


def _rows_in_one_go(rows: list | tuple, margin: str) -> str:
    inner = margin + _INDENT
    innermost = inner + _INDENT
    opening, closing = ("{", "}") if isinstance(rows[0], dict) else ("[", "]")
    cells = json.dumps(rows, separators=(f",{innermost}", ": "))[2:-2]
    # JSON has no line break inside a string, so this can match only between two rows.
    cells = cells.replace(f"{closing},{innermost}{opening}", f"{inner}{closing},{inner}{opening}{innermost}")
    return f"[{inner}{opening}{innermost}{cells}{inner}{closing}{margin}]"
