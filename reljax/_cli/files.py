"""The files that commands write. Each appears whole or not at all."""

import csv
import math
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from reljax._cli.study import Study
from reljax._types import Axes, Value

# A spreadsheet runs a cell that begins with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class OutputFiles:
    """The paths that a command was asked to write."""

    plot: Path | None = None
    csv: Path | None = None
    output: Path | None = None  # the report's page
    write_study: Path | None = None


class CsvTable(NamedTuple):
    header: Sequence[str]
    rows: Iterable[Sequence[Value]]


def check_no_input_is_overwritten(outputs: OutputFiles, study: Study) -> None:
    for path in (outputs.plot, outputs.csv, outputs.output, outputs.write_study):
        if path is not None and any(_is_same_file(path, read) for read in _input_paths(study)):
            raise ValueError(f"{path} is a network file that is read; choose another name for the output")


def _input_paths(study: Study) -> list[Path]:
    reading = study.network.reading
    names = [
        study.file,
        study.network.source,
        *reading.nodes,
        reading.groups,
        study.investment.candidates,
        study.criterion.paths,
        reading.terminal_file,
        reading.probability_file,
    ]
    return [Path(name) for name in names if name]


def _is_same_file(first: Path, second: Path) -> bool:
    """The file system is asked, since only it knows whether two names that differ in case are one."""
    try:
        return first.samefile(second)
    except OSError:  # one of them does not exist
        return False


def save_plot(path: Path, draw: Callable[[Axes], object]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 5), layout="constrained", dpi=130)
    draw(figure.subplots())
    with _draft_of(path) as draft, warnings.catch_warnings():
        # Matplotlib warns once for each character of a name that its font lacks.
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(draft)


def save_text(path: Path, text: str) -> None:
    with _draft_of(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace")


def save_csv(path: Path, table: CsvTable) -> None:
    # The byte order mark of "utf-8-sig" tells a spreadsheet which encoding the file has.
    with _draft_of(path) as draft, draft.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file)
        writer.writerow(table.header)
        for row in table.rows:
            writer.writerow([_as_written(cell) for cell in row])


def _as_written(cell: Value) -> Value:
    """An unknown number leaves its cell empty. Text that would be taken for a formula gets an apostrophe."""
    if isinstance(cell, float) and math.isnan(cell):
        return None
    if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell


@contextmanager
def _draft_of(path: Path) -> Iterator[Path]:
    """Yields a hidden file to write, which takes the place of `path` only if the writing succeeds."""
    draft = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
