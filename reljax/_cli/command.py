"""What every command provides.

To add a command, write a module in `commands` with a subclass of each of the two classes below, and add the
command's class to `COMMANDS` in `commands/__init__.py`. `commands/cuts.py` is a short model.
"""

import argparse
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from reljax._cli.files import CsvTable
from reljax._cli.study import Study
from reljax._types import Axes, Value

# Exit statuses. That for Ctrl-C is the shell's: 128 plus the number of SIGINT.
SUCCESS = 0
OUT_OF_MEMORY = 1
BAD_INPUT = 2
INTERRUPTED = 130


class Response(ABC):
    """What a command found, in each of the forms in which it can be shown."""

    @property
    def exit_status(self) -> int:
        return SUCCESS

    @abstractmethod
    def print_text(self) -> None:
        """Print it for a person to read."""

    @abstractmethod
    def record(self) -> dict[str, Value]:
        """The fields that `--json` prints. Their values may be arrays."""

    def csv_table(self) -> CsvTable:
        """What `--csv` writes. Only a command with that flag needs it."""
        raise NotImplementedError

    def draw(self, ax: Axes) -> None:
        """Draw what `--plot` writes. Only a command with that flag needs it."""
        raise NotImplementedError


@dataclass(frozen=True)
class Command(ABC):
    """What is wanted of a study.

    A subclass is a frozen dataclass, with a field for each flag that is the command's own, such as `top` for
    `--top`. The parser fills the fields by name, and a flag that is not given leaves its field's default.
    """

    name: ClassVar[str]  # the word after `reljax`
    summary: ClassVar[str]  # its line in `reljax --help`

    @classmethod
    @abstractmethod
    def add_flags(cls, parser: argparse.ArgumentParser) -> None:
        """Declare the command's own flags, and those of `flags` that it shares with others."""

    @abstractmethod
    def run(self, study: Study) -> Response:
        """Do the work. Bad input raises a ValueError, whose message the user sees."""
