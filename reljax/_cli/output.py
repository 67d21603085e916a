"""Print to the terminal: messages, lists of facts, tables and JSON."""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import TypeAlias

from reljax._cli.json_output import json_text
from reljax._runs.progress_bar import bar_cleared
from reljax._types import Value

# One line of an answer: a label, and what is said beside it, such as ("method", "exact").
Fact: TypeAlias = tuple[str, object]


def tell(kind: str, message: object) -> None:
    """Print an "error" or a "warning" to stderr, on one line."""
    with bar_cleared():
        print(f"reljax: {kind}: {_printable(str(message))}", file=sys.stderr)


def print_facts(facts: Sequence[Fact]) -> None:
    label_width = max(len(label) for label, _ in facts)
    for label, value in facts:
        print(f"{label:<{label_width}}  {_printable(str(value))}")


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: Sequence[int] = ()
) -> None:
    """Print a blank line and a table. The `text_columns` are aligned to the left, the rest to the right."""
    lines = [tuple(header), *(tuple(map(_printable, row)) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]

    alignments = ["<" if column in text_columns else ">" for column in range(len(widths))]
    layout = "  ".join(f"{{:{side}{width}}}" for side, width in zip(alignments, widths, strict=True))
    print()
    print("\n".join(layout.format(*line).rstrip() for line in lines))


def print_rows_left_out(num_shown: int, num_rows: int) -> None:
    """Under a table that `--top` has cut short, say so."""
    if num_shown < num_rows:
        print(f"... and {num_rows - num_shown:,} more; --top 0 prints them all")


def _printable(text: str) -> str:
    """`text` on one line, with control characters spelled out so that a terminal does not obey them."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def print_json(record: dict[str, Value]) -> None:
    print(json_text(record))


def record_of(result: Value, names: Iterable[str] | None = None) -> dict[str, Value]:
    """Some attributes of a driver's result, by name. By default, all the public fields of its dataclass."""
    if names is None:
        names = [field.name for field in fields(result) if not field.name.startswith("_")]
    return {name: getattr(result, name) for name in names}
