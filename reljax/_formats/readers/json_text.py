"""JSON text, within the limit on nesting."""

import json
import re

import numpy as np

from reljax._formats.errors import FormatError
from reljax._formats.source import MAX_DEPTH
from reljax._types import Value


def parse_json(text: str) -> Value:
    """Decimals stay text, so that an availability keeps its digits."""
    codes = np.frombuffer(re.sub(r'"(?:[^"\\]|\\.)*+"?|[^"\[\]{}]++', "", text).encode(), np.uint8)
    if np.cumsum(np.where(np.isin(codes, list(b"[{")), 1, -1)).max(initial=0) > MAX_DEPTH:
        raise FormatError(f"values are nested more than {MAX_DEPTH} deep")
    try:
        return json.loads(text, parse_float=str, parse_int=lambda word: int(word) if len(word) < 40 else word)
    except json.JSONDecodeError as error:
        raise FormatError(f"the JSON is damaged or cut short: {error.msg}", error.lineno) from None
