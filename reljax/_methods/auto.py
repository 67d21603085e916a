"""The name `auto`, which leaves the choice of a method to the question's table of rules."""

from dataclasses import dataclass

from reljax._methods.method import Method
from reljax._methods.options import Options
from reljax._runs.run import Run
from reljax._runs.settings import RunSettings
from reljax._runs.subproblems import Subproblem


@dataclass(frozen=True)
class Auto(Options):
    """It has no options."""


class AutoMethod(Method):
    name = "auto"
    options_type = Auto

    def start(self, subproblem: Subproblem, settings: RunSettings) -> Run:
        raise TypeError("auto is started by a question, through its table of rules")
