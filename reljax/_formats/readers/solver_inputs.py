"""What the inputs of RelNet and of TdZdd share: lines of words, terminals, and the chances of being up."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reljax._formats.attributes.cells import failure_probability, is_natural_number, split_unit
from reljax._formats.attributes.units import NUMBER, ONE
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.source import Source
from reljax._formats.tables.cell_rows import CellRows
from reljax._graph.graph import Terminals


class Word(NamedTuple):
    """A word of a file, with its line for a message."""

    text: str
    line: int


def rows_of_words(source: Source) -> CellRows:
    """The lines that hold anything but a comment, split at spaces."""
    rows = CellRows()
    for line, text in enumerate(source.text.split("\n"), 1):
        rows.add(text.partition("#")[0].split(), line)
    return rows


def vertex_label(text: str) -> Hashable:
    return int(text) if is_natural_number(text) else text


def with_terminals(parsed: Parsed, words: list[Word]) -> Parsed:
    if not words:
        return parsed
    position_of = {label: node for node, label in enumerate(parsed.ids)}
    nodes = []
    for word in words:
        label = vertex_label(word.text)
        if label not in position_of:
            raise FormatError(f"terminal {word.text:.40} is not the end of any edge", word.line)
        nodes.append(position_of[label])
    return replace(parsed, terminals=Terminals(nodes))


def with_up_probabilities(parsed: Parsed, words: list[Word]) -> Parsed:
    """With `p_fail` from one word a link, which is its chance of being up."""
    p_fail = []
    for word in words:
        number, unit = split_unit(word.text, (NUMBER,))
        p_fail.append(
            failure_probability(number, unit or ONE, "the up probability", word.line, is_availability=True)
        )
    return replace(parsed, p_fail=np.array(p_fail), origins={"p_fail": "the file's chances of being up"})
