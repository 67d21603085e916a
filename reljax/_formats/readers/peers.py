"""The inputs of RelNet and of reliability_tdzdd. Both give the chance that an edge is up."""

from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path

import numpy as np

from reljax._formats.attributes.cells import failure_probability
from reljax._formats.errors import FormatError, in_file
from reljax._formats.parsed import Parsed
from reljax._formats.readers.declared import vertex_number
from reljax._formats.source import Source
from reljax._graph.convert import number_pairs
from reljax._graph.graph import Terminals

Numbered = list[tuple[int, str]]  # words with their lines


def _lines(source: Source) -> list[tuple[int, list[str]]]:
    split = (line.partition("#")[0].split() for line in source.text.split("\n"))
    return [(i, words) for i, words in enumerate(split, 1) if words]


def _vertex(word: str) -> Hashable:
    return int(word) if word.isdecimal() and len(word) < 19 else word


def _terminals(words: Numbered, parsed: Parsed) -> Terminals | None:
    index = {label: i for i, label in enumerate(parsed.ids)}
    for line, word in words:
        if _vertex(word) not in index:
            raise FormatError(f"terminal {word:.40} is not the end of any edge", line)
    return Terminals([index[_vertex(word)] for _, word in words]) if words else None


def _with_chances(parsed: Parsed, words: Numbered) -> Parsed:
    p_fail = np.array(
        [failure_probability(word, "the up probability", "up", "", line) for line, word in words]
    )
    return replace(parsed, p_fail=p_fail, origins={"p_fail": "the file's chances of being up"})


def read_relnet(source: Source) -> Parsed:
    pairs, chances, terminals = [], [], []
    for line, (kind, *words) in _lines(source):
        if kind == "e" and len(words) == 3:
            pairs.append((vertex_number(words[0], line), vertex_number(words[1], line)))
            chances.append((line, words[2]))
        elif kind == "T" and words:
            terminals += [(line, word) for word in words]
        elif kind != "c" and (kind, words) != ("p", ["g"]):
            raise FormatError(
                'expected "p g", "T" with terminals, "e" with two vertices and a probability, or "c"', line
            )
    parsed = _with_chances(Parsed(*number_pairs(pairs), mirrors="never"), chances)
    source.notes.append(
        "The file's probabilities are of edges being up, and were turned into failure probabilities."
    )
    return replace(parsed, terminals=_terminals(terminals, parsed))


def companions(source: Source) -> tuple[Path | None, Path | None]:
    """The terminal and probability files: those named in the settings, else NAME_t and NAME_p beside NAME."""
    found = []
    for given, mark in ((source.settings.terminal_file, "_t"), (source.settings.probability_file, "_p")):
        beside = source.path.parent / f"{source.path.stem}{mark}{source.path.suffix}"
        found.append(Path(given) if given is not None else beside if beside.is_file() else None)
    return found[0], found[1]


def read_tdzdd(source: Source) -> Parsed:
    rows = _lines(source)
    for line, words in rows:
        if len(words) not in (2, 3) or len(words) != len(rows[0][1]):
            raise FormatError(
                "expected the two vertices of an edge, and on every line or none its chance of being up", line
            )
    whole = Parsed(*number_pairs([(_vertex(u), _vertex(v)) for _, (u, v, *_) in rows]), mirrors="never")
    parsed, (terminal_file, probability_file) = _without_repeats(whole, source), companions(source)
    if terminal_file is not None:
        with in_file(terminal_file):
            (line, words), *groups = _lines(Source(terminal_file, source.settings)) or [(1, [])]
            if groups:
                raise FormatError(
                    "to TdZdd each line is a group of terminals that must stay apart from the others, "
                    "which is another "
                    "question; put them all on one line",
                    groups[0][0],
                )
            parsed = replace(parsed, terminals=_terminals([(line, word) for word in words], parsed))
        source.notes.append(f"Terminals come from {terminal_file.name}.")
    if probability_file is None and not (rows and len(rows[0][1]) == 3):
        return parsed
    with in_file(probability_file or source.path):
        chances = (
            [(line, words[2]) for line, words in rows]
            if probability_file is None
            else [
                (line, word)
                for line, words in _lines(Source(probability_file, source.settings))
                for word in words
            ]
        )
        if len(chances) != len(parsed.ends):
            advice = "; if the repeats are parallel links, pass --keep-both-directions" * (
                len(chances) == len(rows)
            )
            cause = f"there are {len(chances)} probabilities for {len(parsed.ends)} edges{advice}"
            raise FormatError(cause, chances[-1][0] if chances else 1)
        source.notes.append(
            f"Up probabilities come from {probability_file.name if probability_file else 'the third column'}."
        )
        return _with_chances(parsed, chances)


def _without_repeats(parsed: Parsed, source: Source) -> Parsed:
    """TdZdd keeps one edge between two vertices."""
    first = np.sort(np.unique(np.sort(parsed.ends, axis=1) @ [len(parsed.ids), 1], return_index=True)[1])
    if source.settings.keep_both_directions or source.settings.directed or len(first) == len(parsed.ends):
        return parsed
    source.notes.append(
        f"Left out {len(parsed.ends) - len(first):,} repeated edge(s), as TdZdd does. "
        "To keep them as parallel links, "
        "pass --keep-both-directions."
    )
    return parsed.at(first)
