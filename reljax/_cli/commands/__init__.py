"""The commands, one module each."""

from reljax._cli.command import Command
from reljax._cli.commands.bounds import BoundsCommand
from reljax._cli.commands.cuts import CutsCommand
from reljax._cli.commands.importance import ImportanceCommand
from reljax._cli.commands.info import InfoCommand
from reljax._cli.commands.outages import OutagesCommand
from reljax._cli.commands.pairs import PairsCommand
from reljax._cli.commands.polynomial import PolynomialCommand
from reljax._cli.commands.report import ReportCommand
from reljax._cli.commands.size import SizeCommand
from reljax._cli.commands.solve import SolveCommand
from reljax._cli.commands.sweep import SweepCommand
from reljax._cli.commands.upgrade import UpgradeCommand

# In the order in which `reljax --help` lists them.
COMMANDS: tuple[type[Command], ...] = (
    ReportCommand,
    SolveCommand,
    SweepCommand,
    ImportanceCommand,
    CutsCommand,
    OutagesCommand,
    PairsCommand,
    SizeCommand,
    UpgradeCommand,
    PolynomialCommand,
    BoundsCommand,
    InfoCommand,
)
