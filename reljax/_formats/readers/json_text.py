"""Parse JSON text for the readers that are built on it, within the limit on nesting."""

import json
import re

import numpy as np

from reljax._formats.errors import FormatError
from reljax._formats.source import MAX_DEPTH
from reljax._types import Value

# A string, closed or not, or any other stretch with no bracket.
_ALL_BUT_BRACKETS = re.compile(r'"(?:[^"\\]|\\.)*+"?|[^"\[\]{}]++')
# Python refuses to convert a very long integer. One of this length is no id or count, and stays text.
_OVERLONG_INTEGER = 40


def parse_json(text: str) -> Value:
    """The value of a JSON text. Numbers with a fraction stay text, so that availabilities keep all digits."""
    # The parser recurses, so the depth is checked before it starts.
    if _depth(text) > MAX_DEPTH:
        raise FormatError(f"values are nested more than {MAX_DEPTH} deep")
    try:
        return json.loads(text, parse_float=str, parse_int=_integer)
    except json.JSONDecodeError as error:
        raise FormatError(f"the JSON is damaged or cut short: {error.msg}", error.lineno) from None


def _depth(text: str) -> int:
    brackets = np.frombuffer(_ALL_BUT_BRACKETS.sub("", text).encode(), np.uint8)
    steps = np.where(np.isin(brackets, list(b"[{")), 1, -1)
    return int(np.cumsum(steps).max(initial=0))


def _integer(digits: str) -> int | str:
    return int(digits) if len(digits) < _OVERLONG_INTEGER else digits
