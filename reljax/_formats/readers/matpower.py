"""MATPOWER case files. The matrices are parsed as text, and nothing is run."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from reljax._formats.attributes.node_columns import without_inflows
from reljax._formats.decoding import line_at
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.declared import Declared
from reljax._formats.source import Source

_STRING = r"(?<![\w\])}.'])'(?:[^'\n]|'')*'" + r'|"[^"\n]*"'  # after a value, ' transposes it
_COMMENT = re.compile(rf"^[ \t]*%\{{[ \t]*$.*?(?:^[ \t]*%\}}[ \t]*$|\Z)|({_STRING})|[%#][^\n]*", re.M | re.S)
_MENTION = re.compile(r"(?<![\w.])(\w+\.)?(bus|gen|branch|dcline)\b[ \t]*")
_ASSIGNS = re.compile(r"(?:[ \t]|\.\.\..*\n)*[-+*/]?=(?!=)\s*")
_SCALED = re.compile(r"(.*)\.?([*/])(\d+\.?\d*(?:[eE][+-]?\d+)?)")
_HARMLESS_CALLS = ("toggle_", "ext2int", "int2ext")
_COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX "
    "RAMP_AGC "
    "RAMP_10 RAMP_30 RAMP_Q APF",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX PF QF PT "
    "QT MU_SF "
    "MU_ST MU_ANGMIN MU_ANGMAX",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1",
}
_SHAPING = {"BUS_I", "BUS_TYPE", "F_BUS", "T_BUS", "BR_STATUS", "GEN_BUS", "GEN_STATUS"}
_ISOLATED = 4


def _column(matrix: str, name: str) -> int:
    return _COLUMNS[matrix].split().index(name)


class _Statements(NamedTuple):
    starts: dict[str, int]  # where each matrix's rows begin
    demand_scale: float  # NaN if the loads are changed in another way
    changes_generators: bool


def read_matpower(source: Source) -> Parsed:
    text = _COMMENT.sub(lambda found: found[1] or "\n" * found[0].count("\n"), source.text)
    found = _statements(re.sub(_STRING, lambda string: "_" * len(string[0]), text))
    network, notes, keeps = Declared(source), source.notes, source.settings.keep_out_of_service
    listed = re.search(r"\bbus_name\s*=\s*\{([^}]*)\}", text)
    names = iter(re.findall(r"'((?:[^']|'')*)'", listed[1]) if listed else ())
    isolated, loads, in_service = set(), [], []
    for line, row in _rows(text, found.starts["bus"], "bus", 2):
        network.node(_whole(row[0], line), line, " ".join(next(names, "").split()) or None)
        loads.append(_number(row, _column("bus", "PD")))
        if _whole(row[1], line) == _ISOLATED:
            isolated.add(_whole(row[0], line))
    for kind in (kind for kind in ("branch", "dcline") if kind in found.starts):
        status = _column(kind, "BR_STATUS")
        for number, (line, row) in enumerate(_rows(text, found.starts[kind], kind, status + 1), 1):
            u, v = _whole(row[0], line), _whole(row[1], line)
            in_service.append(_whole(row[status], line) > 0 and isolated.isdisjoint((u, v)))
            network.link(u, v, line, f"{kind} {number}")
    for count, what in (
        (in_service.count(False), "branch(es) out of service"),
        (len(isolated), "bus(es) marked isolated"),
    ):
        if count:
            notes.append(
                f"Kept {count} {what}."
                if keeps
                else f"Left out {count} {what}. To keep them, pass --keep-out-of-service."
            )
    if "dcline" in found.starts:
        notes.append("DC lines were read as links.")
    demand = np.array(loads) * found.demand_scale
    if np.isnan(demand).any():
        notes.append("The loads were not used: some are no plain numbers, or a statement changes them.")
    parsed = network.parsed(
        demand=None if np.isnan(demand).any() else without_inflows(demand, notes),
        sources=_generators(text, found, network),
        in_service=None if keeps else np.array([label not in isolated for label in network.index], bool),
        mirrors="never",
    )
    return parsed if keeps else parsed.with_links_where(np.array(in_service, bool))


def _generators(text: str, found: _Statements, network: Declared) -> list[int]:
    """The buses with one in service. Most questions do not need them, so a fault is only noted."""
    notes, status, has_power = network.source.notes, _column("gen", "GEN_STATUS"), dict[int, bool]()
    try:
        if found.changes_generators:
            raise FormatError("a statement changes them, and files are never run")
        for line, row in _rows(text, found.starts["gen"], "gen", status + 1) if "gen" in found.starts else ():
            if (bus := network.index.get(_whole(row[0], line))) is None:
                raise FormatError(f"there is no bus {row[0]}", line)
            if _whole(row[status], line) > 0:
                has_power[bus] = has_power.get(bus, False) or not _number(row, _column("gen", "PMAX")) <= 0
    except FormatError as error:
        notes.append(f"The generators were not used as sources: {error}.")
        return []
    if idle := list(has_power.values()).count(False):
        notes.append(
            f"{idle} of the {len(has_power)} buses with a generator in service have a Pmax of 0, "
            "and count as sources too."
        )
    return list(has_power)


def _statements(code: str) -> _Statements:
    """A statement that could change which buses are joined is an error. `code` has its strings blanked."""
    starts, scale, changes_generators, owner = dict[str, int](), 1.0, False, None
    for found in _MENTION.finditer(code):
        (prefix, name), end = found.groups(), _past_brackets(code, found.end())
        index, assigns = code[found.end() + 1 : end - 1], _ASSIGNS.match(code, end)
        if not assigns or (starts and prefix != owner):  # it is only read, or is another variable
            continue
        close = code.find("]", assigns.end()) + 1
        is_whole = end == found.end() and name not in starts and code.startswith("[", assigns.end())
        if is_whole and (not close or re.compile(r"[ \t]*([;,\n]|\Z)").match(code, close)):
            starts[name], owner = assigns.end() + 1, prefix
            continue
        value = re.sub(r"\s|\.\.\.", "", re.compile(r"(?:\.\.\..*\n|[^;\n])*").match(code, assigns.end())[0])  # type: ignore[index]
        columns = None if value == "[]" else _changed_columns(name, index)
        if columns is None or columns & _SHAPING:
            if name != "gen":
                raise _changes(f"the {name} matrix", code, found.start())
            changes_generators = True
        elif "PD" in columns:
            scaled, whole = _SCALED.fullmatch(value), re.sub(r"\s", "", code[found.start() : end])
            is_uniform = (
                scaled
                and scaled[1].rstrip(".") == whole
                and index.strip().startswith(":")
                and float(scaled[3])
            )
            scale *= float(scaled[3]) ** (1 if scaled[2] == "*" else -1) if scaled and is_uniform else np.nan
    for name in ("bus", "branch"):
        if name not in starts:
            raise FormatError(
                f"there is no mpc.{name} matrix; the file is cut short, or is not a case",
                line_at(code, len(code.rstrip())),
            )
    case = (owner or "mpc.")[:-1]
    hidden = re.compile(rf"\[[^=;\n]*\b{case}\b[^=;\n]*\][ \t]*=(?!=)|\b{case}\.\([^=;\n]*=(?!=)")
    if owner and (found_hidden := hidden.search(code, min(starts.values()))):
        raise _changes("the case", code, found_hidden.start())
    replaced = re.compile(rf"(?<![\w.]){case}[ \t]*=(?!=)\s*(\w*)")
    for found in replaced.finditer(code, min(starts.values())) if owner else ():
        if found[1] == "scale_load":
            scale = np.nan
        elif not found[1].startswith(_HARMLESS_CALLS):
            raise _changes("the case", code, found.start())
    return _Statements(starts, scale, changes_generators)


def _changes(what: str, code: str, offset: int) -> FormatError:
    return FormatError(
        f"this statement changes {what}, and files are never run; save the case with savecase",
        line_at(code, offset),
    )


def _past_brackets(code: str, start: int) -> int:
    """Past the (...) that begins at `start`, if one does."""
    depth = 0
    for bracket in (
        re.compile(r"[()]").finditer(code, start, start + 10_000) if code.startswith("(", start) else ()
    ):
        if not (depth := depth + (1 if bracket[0] == "(" else -1)):
            return bracket.end()
    return start


def _changed_columns(matrix: str, index: str) -> set[str] | None:
    """By name, for "rows, columns". None if they cannot be told, or a row may be added."""
    flat = index
    while (shorter := re.sub(r"\([^()]*\)", "", flat)) != flat:
        flat = shorter
    found = re.fullmatch(r"(\s*\[[^\]]*\]\s*|[^,\[]*),\s*(\[[^\]]*\]|[^,\[]*)\s*", flat)
    names = _COLUMNS[matrix].split()
    if not found or re.search(r"end\s*\+", found[1]) or not index.rstrip().endswith(found[2].rstrip()):
        return None
    numbers = {str(i): name for i, name in enumerate(names, 1)} | {name: name for name in names}
    columns: set[str] = set()
    for word in re.sub(r"\s*:\s*", ":", found[2].strip("[] ")).replace(",", " ").split():
        first, _, last = word.replace("c.", "").partition(":")
        if first not in numbers or (":" in word and last not in numbers):
            return None
        columns.update(names[names.index(numbers[first]) : names.index(numbers[last or first]) + 1])
    return columns or None


def _number(row: list[str], column: int) -> float:
    """0 if the row ends before it, and NaN if it is an expression."""
    try:
        value = float(row[column]) if column < len(row) else 0.0
    except ValueError:
        return np.nan
    return value if abs(value) < 1e100 else np.nan


def _rows(text: str, start: int, name: str, least: int) -> Iterator[tuple[int, list[str]]]:
    stop, line, width = text.find("]", start), line_at(text, start), 0
    if stop < 0 or "=" in text[start:stop]:
        raise FormatError(f"the {name} matrix that starts here is never closed; the file is cut short", line)
    begun = ""
    for number, physical in enumerate(text[start:stop].split("\n"), line):
        physical, continues, _ = physical.partition("...")
        *rows, begun = (begun + " " + physical + ("" if continues else ";")).split(";")
        for row in filter(None, (row.replace(",", " ").split() for row in rows)):
            width = width or max(len(row), least)
            if len(row) != width:
                raise FormatError(f"this {name} row has {len(row)} numbers where {width} are needed", number)
            yield number, row


def _whole(word: str, line: int) -> int:
    try:
        if float(word).is_integer():
            return int(float(word))
    except ValueError:
        pass
    raise FormatError(f"expected a whole number, not {word!r:.40}", line)
