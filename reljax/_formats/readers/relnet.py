"""The input of RelNet, a tool that estimates reliability by approximate model counting.

    p g
    T 1 3
    e 1 2 0.875
    e 2 3 0.5

Each `e` line is a link between two numbered vertices, with its chance of being *up*. `T` lines list the
terminals, and `c` lines are comments. The nodes are the vertices that some link ends at.
"""

from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.declared import vertex_number
from reljax._formats.readers.solver_inputs import Word, rows_of_words, with_terminals, with_up_probabilities
from reljax._formats.source import Source
from reljax._graph.convert import number_pairs


def read_relnet(source: Source) -> Parsed:
    pairs = []
    probabilities = []
    terminals: list[Word] = []
    rows = rows_of_words(source)
    for row, line in zip(rows.cells, rows.lines, strict=True):
        letter, *words = row
        if letter == "e" and len(words) == 3:
            u, v, probability = words
            pairs.append((vertex_number(u, line), vertex_number(v, line)))
            probabilities.append(Word(probability, line))
        elif letter == "T" and words:
            terminals += [Word(text, line) for text in words]
        elif letter != "c" and row != ["p", "g"]:
            raise FormatError(
                'expected "p g", "T" with terminals, "e" with two vertices and a probability, or "c"', line
            )

    ids, ends = number_pairs(pairs)
    parsed = with_up_probabilities(Parsed(ids, ends, mirrors="never"), probabilities)
    source.notes.append(
        "The file's probabilities are of edges being up, and were turned into failure probabilities."
    )
    return with_terminals(parsed, terminals)
