"""`reljax bounds`: two polynomials between which the reliability lies, and their values at a few points."""

from argparse import ArgumentParser
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from reljax import plot
from reljax._cli import flag_types, flags
from reljax._cli.command import Command, Response
from reljax._cli.commands.polynomial import POLYNOMIAL_FIELDS
from reljax._cli.criterion import refuse_any_criterion
from reljax._cli.loading import LoadedStudy, load
from reljax._cli.output import print_facts, print_table, record_of, tell
from reljax._cli.study import Study
from reljax._estimate.estimate import Estimate, show_log
from reljax._questions.bounds.driver import METHODS, Bcn, bounds
from reljax._questions.bounds.result import Bounds
from reljax._structure.heartbeat import now_doing
from reljax._types import Axes, Value

# The values of p_fail that are printed if none is given.
_DEFAULT_POINTS = (1e-6, 1e-4, 1e-3, 0.01, 0.05, 0.1, 0.2, 0.5)


@dataclass(frozen=True)
class BoundsCommand(Command):
    name = "bounds"
    summary = "guaranteed bounds at every p_fail, in polynomial time"

    evaluate_at: float | None = None  # a p_fail for every link
    bound: str = "clements_lindstrom"  # the `method` of `bounds`
    published: bool = False

    @classmethod
    def add_flags(cls, parser: ArgumentParser) -> None:
        parser.add_argument(
            "--p-fail",
            dest="evaluate_at",
            type=flag_types.probability,
            metavar="P",
            help="the failure probability of a link at which to give the bounds (default: a range of them)",
        )
        parser.add_argument(
            "--method",
            dest="bound",
            choices=METHODS,
            metavar="NAME",
            help=f"which bounds to compute: {', '.join(METHODS)} (default: {cls.bound})",
        )
        parser.add_argument(
            "--published",
            action="store_true",
            help="with --method bcn, use the form that the paper states, which is wrong on some graphs",
        )
        flags.add_plot(parser, "the bounds")
        flags.add_question(parser)
        flags.add_network(parser)

    def run(self, study: Study) -> "BoundsResponse":
        refuse_any_criterion(study, self.name)
        if self.published and self.bound != "bcn":
            raise ValueError("--published goes with --method bcn")
        loaded = load(study, uses_link_probabilities=False, nodes_can_fail=False)
        now_doing("bounding the counts")
        result = bounds(loaded.graph, method=Bcn(published=True) if self.published else self.bound)
        if not result.proved:
            tell("warning", "bcn is not proved to be a bound, and may be wrong; clements_lindstrom is proved")

        chosen = _DEFAULT_POINTS if self.evaluate_at is None else (self.evaluate_at,)
        points = [BoundedPoint(p_fail, result.lower(p_fail), result.upper(p_fail)) for p_fail in chosen]
        return BoundsResponse(loaded, result, points)


class BoundedPoint(NamedTuple):
    """The bounds on the reliability at one `p_fail`. For the unreliability, the two change places."""

    p_fail: float
    lower: Estimate
    upper: Estimate


@dataclass(frozen=True)
class BoundsResponse(Response):
    loaded: LoadedStudy
    bounds: Bounds
    points: list[BoundedPoint]

    def print_text(self) -> None:
        result = self.bounds
        proof = "proved" if result.proved else "not proved"
        gap = f"at most {result.max_gap:.4g}, and {result.average_gap:.4g} on average over p_fail"
        print_facts([*self.loaded.facts(), ("method", f"{result.method} ({proof})"), ("gap", gap)])

        rows = []
        for p_fail, lower, upper in self.points:
            logs = [upper.log_unreliability, lower.log_unreliability]
            logs += [lower.log_reliability, upper.log_reliability]
            rows.append([f"{p_fail:g}", *(show_log(log, 9) for log in logs)])
        print_table(["p_fail", "unreliability from", "to", "reliability from", "to"], rows)

    def record(self) -> dict[str, Value]:
        points = [
            {
                "p_fail": p_fail,
                "reliability_interval": (lower.reliability, upper.reliability),
                "unreliability_interval": (upper.unreliability, lower.unreliability),
            }
            for p_fail, lower, upper in self.points
        ]
        return {
            **record_of(self.bounds, ["method", "proved", "max_gap", "average_gap"]),
            "lower": record_of(self.bounds.lower, POLYNOMIAL_FIELDS),
            "upper": record_of(self.bounds.upper, POLYNOMIAL_FIELDS),
            "points": points,
            **self.loaded.record(),
        }

    def draw(self, ax: Axes) -> None:
        p_fail = np.geomspace(1e-4, 0.99, 200)
        plot.curve(p_fail, bounds=self.bounds, ax=ax)
