"""The inputs of RelNet and of reliability_tdzdd. Both give the chance that an edge is up."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from reljax._formats.columns import failure_probability
from reljax._formats.parsed import Parsed
from reljax._formats.source import FormatError, Source
from reljax._graph.convert import number_pairs

Numbered = list[tuple[int, str]]  # words with their lines


def _lines(source: Source) -> list[tuple[int, list[str]]]:
    split = (line.partition("#")[0].split() for line in source.text.split("\n"))
    return [(i, words) for i, words in enumerate(split, 1) if words]


def _vertex(word: str, line: int) -> int:
    if not (word.isdecimal() and len(word) < 19):
        raise FormatError(f"expected a vertex number, not {word!r:.40}", line)
    return int(word)


def _terminals(words: Numbered, parsed: Parsed) -> list[int]:
    index = {label: i for i, label in enumerate(parsed.ids)}
    for line, word in words:
        if _vertex(word, line) not in index:
            raise FormatError(f"terminal {word} is not the end of any edge", line)
    return [index[int(word)] for _, word in words]


def _down(words: Numbered) -> np.ndarray:
    return np.array([failure_probability(word, "the up probability", "up", "", line) for line, word in words])


def read_relnet(source: Source) -> Parsed:
    pairs, chances, terminals = [], [], []
    for line, (kind, *words) in _lines(source):
        if kind == "e" and len(words) == 3:
            pairs.append((_vertex(words[0], line), _vertex(words[1], line)))
            chances.append((line, words[2]))
        elif kind == "T" and words:
            terminals += [(line, word) for word in words]
        elif kind != "c" and (kind, words) != ("p", ["g"]):
            raise FormatError(
                'expected "p g", "T" with terminals, "e" with two vertices and a probability, or "c"', line
            )
    parsed = Parsed(*number_pairs(pairs), p_fail=_down(chances))
    source.notes.append(
        "The file's probabilities are of edges being up, and were turned into failure probabilities."
    )
    return replace(parsed, terminals=_terminals(terminals, parsed) or None)


def companions(source: Source) -> tuple[Path | None, Path | None]:
    """The terminal and probability files: those named in the settings, else NAME_t and NAME_p beside NAME."""
    found = []
    for given, mark in ((source.settings.terminal_file, "_t"), (source.settings.probability_file, "_p")):
        beside = source.path.parent / f"{source.path.stem}{mark}{source.path.suffix}"
        found.append(Path(given) if given is not None else beside if beside.is_file() else None)
    return found[0], found[1]


def read_tdzdd(source: Source) -> Parsed:
    pairs = []
    for line, words in _lines(source):
        if len(words) != 2:
            raise FormatError("expected the two vertex numbers of an edge", line)
        pairs.append((_vertex(words[0], line), _vertex(words[1], line)))
    parsed = Parsed(*number_pairs(pairs))
    for path, what in zip(companions(source), ("Terminals", "Up probabilities"), strict=True):
        if path is None:
            continue
        try:
            numbered = [
                (line, word) for line, words in _lines(Source(path, source.settings)) for word in words
            ]
            if what == "Terminals":
                parsed = replace(parsed, terminals=_terminals(numbered, parsed) or None)
            elif len(numbered) != len(pairs):
                raise FormatError(
                    f"there are {len(numbered)} probabilities for {len(pairs)} edges",
                    numbered[-1][0] if numbered else 1,
                )
            else:
                parsed = replace(parsed, p_fail=_down(numbered))
        except FormatError as error:
            error.file = str(path)
            raise
        source.notes.append(f"{what} come from {path.name}.")
    return parsed
