"""Write a study file, for a person to read and correct."""

import json
import os
import re
import textwrap
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal, localcontext
from pathlib import Path

from reljax._formats.attributes.roles import TABLES
from reljax._formats.readers.topohub import TOPOHUB_PREFIX
from reljax._formats.study.schema import COLUMNS, SECTIONS, VERSION
from reljax._graph.labels import Column
from reljax._types import Value

_COMMENT_WIDTH = 100
# A float has no more decimal places than this, so 1 minus one is exact with so many digits.
_ALL_DIGITS = 400
_AVAILABILITIES = ("availability", "sla")  # the keys whose fields hold 1 minus their values
_INTRODUCTION = (
    "A reljax study. Every command takes this file in place of a network, and flags override it. "
    "Its paths are relative to it."
)
_ABOUT_ROLES = "What each column was taken for. Correct a role that is wrong; they are those of --map."


def study_text(
    values: Mapping[str, Value], columns: Sequence[Column], notes: Sequence[str], folder: Path
) -> str:
    """The file for these values, to be saved in `folder`. The `notes` become comments at its end."""
    lines = [*_comment(_INTRODUCTION), f"version = {VERSION}"]
    for section, keys in SECTIONS.items():
        entries = []
        for name, key in keys.items():
            field = key.field or name
            if field in values:
                value = _relative(values[field], folder) if key.is_path else values[field]
                text = availability_text(value) if name in _AVAILABILITIES else _toml(value)
                entries.append(f"{name} = {text}")
        if entries:
            lines += ["", f"[{section}]", *entries]

    if columns:
        lines += ["", *_comment(_ABOUT_ROLES)]
        lines += list(_column_lines(columns))[1:]
    if notes:
        lines += ["", "# What else was decided when this was written:"]
        for note in notes:
            lines += _comment(note, first_indent="# - ", indent="#   ")
    return "\n".join(lines) + "\n"


def _column_lines(columns: Sequence[Column]) -> Iterator[str]:
    """A section for each table, with a blank line before it."""
    roles: dict[str, dict[str, set[str | None]]] = defaultdict(lambda: defaultdict(set))
    uses = {}
    for column in columns:
        roles[column.item][column.name].add(column.role)
        uses[column.item, column.name] = column.use

    for item, of_table in roles.items():
        yield from ("", f"[{COLUMNS}.{TABLES[item]}]")
        for name, (role, *others) in of_table.items():
            # Two tables of nodes may use one name in two ways, and then no single role is right.
            if role is not None and not others and "=" not in role:
                yield f"{_key(name)} = {_toml(role)}"
            elif uses[item, name] or others:
                yield f"# {_key(name)} is read by its name, as {uses[item, name] or 'it suits each table'}"
            else:
                yield f'# {_key(name)} = "ignore"  # not used'


def _relative(value: Value, folder: Path) -> Value:
    if isinstance(value, list | tuple):
        return [_relative(each, folder) for each in value]
    path = os.fspath(value)
    if path.startswith(TOPOHUB_PREFIX):
        return path
    # The folders are resolved, since ".." leads out of the real one. The file may stay a link.
    target = Path(path).absolute()
    target = target.parent.resolve() / target.name
    try:
        return Path(os.path.relpath(target, folder.resolve())).as_posix()
    except ValueError:  # it is on another drive
        return target.as_posix()


def availability_text(p_fail: float, scale: int = 1) -> str:
    """1 minus it, times `scale`, with all its digits."""
    with localcontext(prec=_ALL_DIGITS):
        return f"{(scale * (1 - Decimal(repr(p_fail)))).normalize():f}"


def _key(name: str) -> str:
    return name if re.fullmatch("[A-Za-z_][A-Za-z0-9_]*", name) else _toml(name)


def _toml(value: Value) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, float):
        return repr(int(value) if value.is_integer() and value < 2**53 else value)
    # JSON writes text, whole numbers and truth values as TOML does, but leaves one control character raw.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _comment(text: str, first_indent: str = "# ", indent: str = "# ") -> list[str]:
    """Lines of a comment. A note quotes the user's text, in which a line break must not start a key."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    return textwrap.wrap(
        printable,
        _COMMENT_WIDTH,
        initial_indent=first_indent,
        subsequent_indent=indent,
        break_on_hyphens=False,
    )
