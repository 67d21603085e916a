"""Columns that change the network itself: what is in service, how many circuits, and which way."""

import re

import numpy as np

from reljax._formats.attributes.cells import YES, word_of
from reljax._formats.attributes.columns import Columns, or_noted
from reljax._formats.attributes.names import kind_of, simplified
from reljax._formats.errors import FormatError
from reljax._formats.source import Source
from reljax._graph.convert import MAX_EDGES
from reljax._graph.labels import shortened


def _vocabulary(*groups: tuple[str, int]) -> dict[str, int]:
    return {word: code for words, code in groups for word in words.split()}


_PLANNED = "planned proposed future underconstruction"
_IN_SERVICE = YES | _vocabulary(
    ("in inservice active enabled up live online operational operating existing inuse", 1),
    ("energized energised lit ok act nc -1", 1),
    ("out outofservice notinservice notinuse oos inactive disabled down offline deenergized deenergised", 0),
    (_PLANNED, 0),
    ("decommissioned retired abandoned removed dismantled cancelled canceled abn", 0),
)
_POWER = re.compile(r".*(bus|kv|ohm|breaker|switch|feeder|voltage).*")
_WATER = re.compile(r".*(pipe|diameter|roughness|valve|junction).*")
BOTH, FORWARD, BACKWARD = 0, 1, -1
_WAYS = _vocabulary(
    (
        "both twoway bothways bidirectional bi undirected mutual duplex reversible b <-> <=> ↔ --",
        BOTH,
    ),
    ("oneway directed unidirectional uni forward forwards fwd simplex ft -> => →", FORWARD),
    ("backward backwards reverse reversed bwd tf -1 <- <= ←", BACKWARD),
)
_TYPES = {"directed", "undirected", "mutual", "oneway", "twoway", "bidirectional", "unidirectional"}


def is_topological(name: str, words: set[str]) -> bool:
    """Whether a column with this name and these words is one that this module reads."""
    kind = kind_of(name)
    is_worded = kind in ("status", "out_of_service", "one_way", "two_way", "direction", "type", "closed")
    return kind == "circuits" or (is_worded and words <= {"", "open", "closed", *_IN_SERVICE, *_WAYS})


def in_service(columns: Columns, count: int, source: Source) -> np.ndarray:
    """(count,) mask. An item whose status is blank or unknown is kept."""
    settings, kept = source.settings, np.ones(count, bool)
    names = columns.named("status", "out_of_service", "closed")
    if settings.out_of_service and columns.item == "link":
        names += [
            name
            for name in columns.cells
            if name not in names and simplified(name).endswith(("status", "state"))
        ]
        if not names:
            raise FormatError(
                "--out-of-service names values of a column such as 'status', but the links have none"
            )
    for name in names:
        if (own := _by_column(columns, name, source)) is not None:
            kept, columns.uses[name] = kept & own, "in service"
    if out := np.count_nonzero(~kept):
        what = f"{out:,} {columns.item}(s) that are out of service"
        flag = "To keep them, pass --keep-out-of-service."
        source.notes.append(f"Kept {what}." if settings.keep_out_of_service else f"Left out {what}. {flag}")
    return kept | settings.keep_out_of_service


def _by_column(columns: Columns, name: str, source: Source) -> np.ndarray | None:
    words, kind, notes = columns.words(name), kind_of(name), source.notes
    stated = {word_of(word): 0 for word in source.settings.out_of_service}
    if kind == "closed":
        words = [{True: "closed", False: "open", None: word}[YES.get(word)] for word in words]
    if set(words) == {"x", ""}:  # a column of ticks
        words = [word or "no" for word in words]
    distinct = set(words) - {""}
    known = (
        {word: not value for word, value in YES.items()} if kind == "out_of_service" else _IN_SERVICE | stated
    )
    if kind != "out_of_service" and not stated and not distinct.isdisjoint(("open", "closed")):
        known |= _open_and_closed(columns, name, set(words), source)
    unknown, is_vague = sorted(distinct - known.keys()), simplified(name) in ("state", "st")
    # 0 and 1 among other codes, or "in" and "no" among the names of states, say nothing.
    is_coded = (unknown or simplified(name) == "state") and all(len(word) <= 2 for word in distinct)
    if (is_coded and distinct.isdisjoint(stated)) or len(unknown) == len(distinct):
        if len(distinct) > 1 and columns.item == "link" and not is_vague:
            notes.append(
                f"Column {name!r} was not used. To say which of its values take a link out, "
                "pass --out-of-service."
            )
        return None
    if not stated and "" not in words and distinct <= set(_PLANNED.split()):
        notes.append(
            f"By the column {name!r} nothing is built yet, so the network was read as it is planned."
        )
        return None
    if unknown and not stated:
        notes.append(
            f"A {columns.item} whose {name!r} is {shortened(list(map(repr, unknown)))} was taken to be in "
            "service. "
            "To leave it out, pass --out-of-service with each such value."
        )
    if kind == "status" and not columns.may_be_blank and (blank := words.count("")):
        notes.append(f"{blank:,} link(s) have no {name!r}, and were taken to be in service.")
    return np.array([bool(known.get(word, True)) for word in words], bool)


def _open_and_closed(columns: Columns, name: str, distinct: set[str], source: Source) -> dict[str, int]:
    """An open breaker carries nothing, and nor does a closed valve."""
    names = [simplified(other) for other in (*columns.uses, *columns.cells)]
    is_power, is_water = (any(map(words.fullmatch, names)) for words in (_POWER, _WATER))
    if source.settings.drop_closed:
        return {"open": 1, "closed": 0}
    others = {word for word in distinct if _IN_SERVICE.get(word, True)}  # beside one of which it says nothing
    if len(others) < 2 or columns.item == "node" or source.settings.keep_out_of_service:
        return {"open": 1, "closed": 1}
    if is_power and not is_water:
        return {"open": 0, "closed": 1}
    if is_water and not is_power:  # as in an EPANET file
        source.notes.append(
            f"Kept the links whose {name!r} is closed. To leave them out, pass --drop-closed."
        )
        return {"open": 1, "closed": 1}
    raise FormatError(
        f"{name!r} is open or closed for some links, and either could mean out of service; pass "
        "--out-of-service open, --out-of-service closed or --keep-out-of-service"
    )


def circuits(columns: Columns, notes: list[str]) -> np.ndarray | None:
    """How many parallel links each row stands for. A blank is 1."""
    for name in filter(columns.is_numeric, columns.named("circuits")):
        columns.words(name)  # a broken cell is an error
        with or_noted(name, notes):
            counts = np.nan_to_num(columns.amounts(name), nan=1)
            if (broken := counts != np.floor(counts)).any():
                raise FormatError(
                    f"{counts[broken][0]:g} is no whole number of circuits",
                    columns.line(int(np.argmax(broken))),
                )
            if simplified(name) == "parallel" and set(counts.tolist()) in ({0}, {0, 1}):
                raise FormatError("it holds only 0 and 1, and so is no count")
            if counts.sum() > MAX_EDGES:
                raise FormatError(f"it adds up to more than {MAX_EDGES:,} links")
            columns.uses[name] = "parallel circuits"
            if (counts != 1).any():
                notes.append(
                    f"Column {name!r} counts parallel circuits, "
                    f"so {len(counts):,} row(s) were read as {int(counts.sum()):,} "
                    f"link(s) that fail one by one. For one link a row, pass --ignore {name!r}."
                )
            return counts.astype(int)
    return None


def ways(columns: Columns, unstated: int, notes: list[str]) -> np.ndarray | None:
    """For each link BOTH, FORWARD or BACKWARD, or None if no column says."""
    for name in columns.named("one_way", "two_way", "direction", "type"):
        words = (
            columns.words(name)
            if kind_of(name) != "type"
            else columns.each(name, lambda text, _: word_of(text))
        )
        kind = kind_of(name)
        distinct, known = set(words) - {""}, dict(_WAYS)
        if kind in ("one_way", "two_way"):
            known |= {word: FORWARD if value == (kind == "one_way") else BOTH for word, value in YES.items()}
        if "b" in distinct:  # as map data has it: both, from the first end, or toward it
            known |= {"f": FORWARD, "t": BACKWARD}
        if not distinct or (kind == "type" and not distinct <= _TYPES):
            continue
        unknown = distinct - known.keys()
        has_one_way = any(known[word] != BOTH for word in distinct - unknown)
        is_vague = kind == "direction" and (not has_one_way or all(len(word) <= 2 for word in distinct))
        if unknown and (unknown == distinct or is_vague):
            notes.append(f"Column {name!r} was not used, as its values are not such as one-way and two-way.")
            continue
        if unknown:
            row = next(row for row, word in enumerate(words) if word in unknown)
            raise FormatError(
                f"{name!r} is {words[row]!r:.40}, which is no direction; write one-way or two-way, "
                f"or pass --ignore {name!r}",
                columns.line(row),
            )
        if distinct <= {"f", "t"} and "" in words:
            notes.append(
                f"In the column {name!r}, F and T were read as false and true, and not as directions."
            )
        columns.uses[name] = "direction"
        return np.array([known.get(word, unstated) for word in words])
    return None
