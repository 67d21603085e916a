"""Read a study file, and let flags override it."""

import difflib
import os
import tomllib
from collections.abc import Collection, Mapping
from decimal import Decimal
from pathlib import Path

from reljax._estimate.outcome import precise_decimals
from reljax._formats.attributes.roles import ITEMS, parse_entry
from reljax._formats.errors import FormatError, in_file
from reljax._formats.readers.topohub import TOPOHUB_PREFIX
from reljax._formats.source import Settings, Source
from reljax._formats.study.schema import COLUMNS, SECTIONS, SUFFIX, VERSION, StudyKey
from reljax._types import Value

_LINK_PROBABILITIES = ("p_fail", "p_fail_from_availability")
_LINK_RATES = ("failures_per_year", "failures_per_km_year")
_LIMITS = ("max_hops", "max_km", "stretch", "slack_km")
_GIVEN_PATHS = ("paths", "path_sheet")
# For a flag, the study's other values that it contradicts, and so takes the place of.
_DISPLACED = {
    **dict.fromkeys(_LINK_PROBABILITIES, (*_LINK_PROBABILITIES, *_LINK_RATES)),
    **dict.fromkeys(_LINK_RATES, _LINK_PROBABILITIES),
    "keep_both_directions": ("fold_both_directions",),
    "fold_both_directions": ("keep_both_directions",),
    "nodes": ("node_sheet",),
    "groups": ("no_groups", "group_sheet"),
    "no_groups": ("p_group_fail",),
    "candidates": ("candidate_sheet",),
    **dict.fromkeys(_LIMITS, ("protected", *_GIVEN_PATHS, "flow")),
    "protected": (*_LIMITS, "flow"),
    "paths": (*_LIMITS, "protected", "path_sheet", "flow"),
    "flow": (*_LIMITS, "protected", *_GIVEN_PATHS),
}
# The same for a flag that is turned off, as by --no-protected, where that contradicts other values.
_DISPLACED_WHEN_OFF = {"protected": _GIVEN_PATHS, "flow": ()}
# For a flag that names another table, the table whose columns the study then no longer describes.
_REPLACED_TABLES = {
    "sheet": "links",
    "nodes": "nodes",
    "node_sheet": "nodes",
    "groups": "groups",
    "group_sheet": "groups",
    "candidates": "candidates",
    "candidate_sheet": "candidates",
}


def is_study(path: str | os.PathLike[str]) -> bool:
    return os.fspath(path).lower().endswith(SUFFIX)


def read_study(path: str | os.PathLike[str]) -> dict[str, Value]:
    """The values of a study file, with its paths as they are from here."""
    with in_file(path), precise_decimals():
        try:
            # As decimals, an availability of 0.999999999999 keeps its digits.
            content = tomllib.loads(Source(path, Settings()).text, parse_float=Decimal)
        except (ValueError, ArithmeticError, RecursionError) as error:
            cause = error.cause if isinstance(error, FormatError) else f"this is not a valid study: {error}"
            raise FormatError(cause) from None
        _check_version(content.pop("version", None))

        values: dict[str, Value] = {}
        for section, entries in content.items():
            _check_known(section, [*SECTIONS, COLUMNS], section=None)
            if section == COLUMNS:
                values["study_map"] = _roles(_table(entries, section))
                continue
            for name, value in _table(entries, section).items():
                _check_known(name, SECTIONS[section], section)
                key = SECTIONS[section][name]
                values[key.field or name] = _converted(key, name, value, Path(path).parent)

        if "source" not in values:
            raise FormatError('the study names no network; give it file = "NAME" under [network]')
        if is_study(values["source"]):
            raise FormatError("the study's file is another study; name the network's own file")
        return values


def _check_version(version: Value) -> None:
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise FormatError(f"a study must begin with its version, as in version = {VERSION}")
    if version > VERSION:
        raise FormatError(
            f"this study is of version {version}, and this reljax reads those up to {VERSION}; upgrade reljax"
        )


def _check_known(name: str, known: Collection[str], section: str | None) -> None:
    """A slip in a key must not leave its value out in silence."""
    if name in known:
        return
    where = "" if section is None else f" under [{section}]"
    homes = {key: home for home, keys in SECTIONS.items() for key in keys}
    if name in homes:
        advice = f"it belongs under [{homes[name]}]"
    else:
        # A key is the name of a flag, which has hyphens.
        close = difflib.get_close_matches(name.replace("-", "_"), [*known, *homes], n=1)
        (nearest,) = close or difflib.get_close_matches(name, known, n=1, cutoff=0)
        advice = f"the nearest known one is {nearest!r}"
        if nearest not in known:
            advice += f", under [{homes[nearest]}]"
    raise FormatError(f"unknown key {name!r}{where}; {advice}")


def _table(value: Value, name: str) -> dict[str, Value]:
    if not isinstance(value, dict):
        raise FormatError(f"{name} must be a section, [{name}], with its keys on the lines below")
    return value


def _converted(key: StudyKey, name: str, value: Value, folder: Path) -> Value:
    try:
        converted = key.convert(value)
    except ValueError as error:
        raise FormatError(f"{name} is {str(value)!r:.60}, but must be {error}") from None
    if not key.is_path:
        return converted
    if isinstance(converted, tuple):
        return tuple(_from_here(path, folder) for path in converted)
    return _from_here(converted, folder)


def _from_here(path: str, folder: Path) -> str:
    if path.startswith(TOPOHUB_PREFIX):
        return path
    if "\0" in path or path in ("", "-"):
        raise FormatError(f"{path!r} is not the name of a file")
    return str(folder / path)


def _roles(tables: dict[str, Value]) -> tuple[str, ...]:
    """The section of the columns, as the texts that --map takes."""
    texts = []
    for table, roles in tables.items():
        if table not in ITEMS:
            (nearest,) = difflib.get_close_matches(table, ITEMS, n=1, cutoff=0)
            raise FormatError(
                f"unknown key {table!r} under [{COLUMNS}]; the nearest known one is {nearest!r}, "
                f"and roles go under such as [{COLUMNS}.{nearest}]"
            )
        for column, role in _table(roles, f"{COLUMNS}.{table}").items():
            if not isinstance(role, str):
                raise FormatError(f"the role of {column!r} must be text; put both in quotes")
            text = f"{table}:{column}={role}"
            try:
                parse_entry(text)
            except ValueError as error:
                raise FormatError(str(error).replace("--map", "the entry", 1)) from None
            texts.append(text)
    return tuple(texts)


def overridden(study: Mapping[str, Value], flags: Mapping[str, Value]) -> dict[str, Value]:
    """The study's values, with those of the flags that were given in their place."""
    values = dict(study)
    for name, value in flags.items():
        is_off = value is False and name in _DISPLACED_WHEN_OFF
        for displaced in _DISPLACED_WHEN_OFF[name] if is_off else _DISPLACED.get(name, ()):
            values.pop(displaced, None)
        if name in _REPLACED_TABLES and not _is_same(value, study.get(name, value)):
            prefix = f"{_REPLACED_TABLES[name]}:"
            values["study_map"] = tuple(
                text for text in values.get("study_map", ()) if not text.startswith(prefix)
            )
    return values | dict(flags)


def _is_same(first: Value, second: Value) -> bool:
    """Whether two values name the same sheet, or the same files."""

    def places(value: Value) -> list[str]:
        return [os.path.abspath(each) for each in (value if isinstance(value, list | tuple) else [value])]

    return places(first) == places(second)
