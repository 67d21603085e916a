"""The `type` of each flag that takes a value: a function that checks the text and converts it.

argparse shows the message of an `ArgumentTypeError` as it is. For a ValueError it says "invalid amount
value", with the name of the function, so users see these names.
"""

import math
from argparse import ArgumentTypeError
from decimal import Decimal
from importlib.util import find_spec
from pathlib import Path

from reljax._formats.attributes.cells import exact_probability
from reljax._formats.attributes.roles import parse_entry
from reljax._formats.study.reading import is_study
from reljax._formats.study.schema import allowed_downtime, flow_wanted

_PICTURE_SUFFIXES = (".png", ".svg", ".pdf")


def probability(text: str) -> float:
    return float(_decimal_probability(text))


def complement(text: str) -> float:
    """1 minus a probability. It is subtracted in decimal, so that 0.999999999999 keeps its digits."""
    return float(1 - _decimal_probability(text))


def _decimal_probability(text: str) -> Decimal:
    try:
        return exact_probability(text)
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None


def sla(text: str) -> float:
    try:
        return allowed_downtime(text)
    except ValueError as error:
        raise ArgumentTypeError(f"{text} must be {error}") from None


def flow(text: str) -> float | str:
    try:
        return flow_wanted(text if text.endswith("%") else Decimal(text))
    except (ValueError, ArithmeticError):
        # The amount may be left out, so a bare --flow takes the name of the network if that comes next.
        raise ArgumentTypeError(
            f"{text!r} is not an amount over 0, or a percentage of the demand such as 90%; "
            "if it is the network, put it before --flow"
        ) from None


def amount(text: str) -> float:
    value = float(text)
    if not 0 <= value < math.inf:
        raise ArgumentTypeError(f"{text} must be finite and not negative")
    return value


def row_count(text: str) -> int:
    if not _is_whole_number(text):
        raise ArgumentTypeError(f"{text!r} is not a number of rows; give one, or 0 for all")
    return int(text)


def hop_count(text: str) -> int:
    if not _is_whole_number(text):
        raise ArgumentTypeError(f"{text!r} is not a whole number of links, such as 5")
    return int(text)


def seed(text: str) -> int:
    if not (_is_whole_number(text) and int(text) < 2**64):
        raise ArgumentTypeError(f"{text!r} is not a whole number from 0 to 2^64 - 1")
    return int(text)


def _is_whole_number(text: str) -> bool:
    return text.isascii() and text.isdigit()


def writable_path(text: str) -> Path:
    """A file to write. It is checked here so that a mistake shows before the work, and not after it."""
    path = Path(text)
    if not path.parent.is_dir() or path.is_dir():
        raise ArgumentTypeError(f"cannot write {text}: name a file in a folder that exists")
    return path


def picture_path(text: str) -> Path:
    if Path(text).suffix.lower() not in _PICTURE_SUFFIXES:
        raise ArgumentTypeError(f"{text} must end in one of {', '.join(_PICTURE_SUFFIXES)}")
    if find_spec("matplotlib") is None:
        raise ArgumentTypeError("plots need Matplotlib; run pip install matplotlib")
    return writable_path(text)


def column_role(text: str) -> str:
    try:
        parse_entry(text)
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None
    return text


def study_path(text: str) -> Path:
    if not is_study(text):
        raise ArgumentTypeError(f"{text} must end in .toml, by which a study is known")
    return writable_path(text)
