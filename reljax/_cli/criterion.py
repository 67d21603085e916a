"""From the flags to a criterion, and from a criterion to what every answer says of it.

A further criterion needs its fields in `CriterionInput`, its flags in `flags.add_criterion`, its keys in the
study's schema, and its case in `criterion_of` and `kind_of` here.
"""

from dataclasses import asdict
from typing import NamedTuple

from reljax._cli.study import CriterionInput, Study
from reljax._criteria import kinds
from reljax._criteria.criterion import Criterion
from reljax._criteria.flow import Flow
from reljax._criteria.protected import Protected
from reljax._criteria.within import Within
from reljax._formats.attributes.cells import exact_probability
from reljax._graph.graph import Graph, labels_of
from reljax._types import Value

_ANY_PATH = "any path is up"


class CriterionKind(NamedTuple):
    name: str  # in JSON
    in_scopes: str  # as a method's `Scope` calls it


def criterion_of(stated: CriterionInput) -> Criterion | None:
    """None for plain connectivity. It refuses flags that make no sense, alone or together.

    Which of a file's paths count depends on the question, so they are left for `own_paths` to fill in. Until
    then there are none, which every driver refuses.
    """
    limits = _limit_flags(stated)
    if stated.slack_km is not None and stated.stretch is None:
        raise ValueError("--slack-km adds to what --stretch allows; give that too, such as --stretch 1")
    if stated.stretch is not None and stated.stretch < 1:
        raise ValueError(
            f"--stretch is {stated.stretch:g}, but no path is shorter than the shortest; give 1 or more"
        )
    if stated.path_sheet is not None and stated.paths is None:
        raise ValueError("--path-sheet names a sheet of the workbook of --paths; give that too")
    if stated.paths is not None and stated.protected is False:
        raise ValueError(
            "--paths gives the protected paths, and so contradicts --no-protected; leave one out"
        )

    has_fixed_paths = stated.protected or stated.paths is not None
    path_flag = "--protected" if stated.paths is None else "--paths"
    if stated.flow:
        if limits or has_fixed_paths:
            other_flag = limits[0] if limits else path_flag
            raise ValueError(
                f"--flow spreads over all paths, and {other_flag} lets only some count; "
                "leave out one of the two"
            )
        return _flow_of(stated.flow)
    if has_fixed_paths:
        if limits:
            raise ValueError(
                f"{limits[0]} lets any path count that is short enough, and {path_flag} only fixed ones; "
                "leave out one of the two"
            )
        return Protected(paths=None if stated.paths is None else ())
    if limits:
        return Within(stated.max_hops, stated.max_km, stated.stretch, stated.slack_km or 0)
    return None


def _flow_of(wanted: bool | float | str) -> Flow:
    if isinstance(wanted, str):
        share = float(exact_probability(wanted))
        return Flow() if share == 1 else Flow(share=share)
    return Flow() if wanted is True else Flow(wanted)


def kind_of(criterion: Criterion | None) -> CriterionKind:
    if criterion is None:
        return CriterionKind("connectivity", kinds.CONNECTIVITY)
    if isinstance(criterion, Within):
        return CriterionKind("within", kinds.WITHIN)
    if isinstance(criterion, Flow):
        return CriterionKind("flow", kinds.FLOW)
    return CriterionKind("protected", kinds.PROTECTED)


def _limit_flags(stated: CriterionInput) -> list[str]:
    """Those that are given."""
    limits = {"--max-hops": stated.max_hops, "--max-km": stated.max_km, "--stretch": stated.stretch}
    return [flag for flag, value in limits.items() if value is not None]


def check_graph_suits(stated: CriterionInput, graph: Graph) -> None:
    """The drivers would refuse it too, but in the words of Python."""
    by_length = [flag for flag in _limit_flags(stated) if flag != "--max-hops"]
    if by_length and graph.length_km is None:
        labels = labels_of(graph)
        labels.require_sound("length_km")
        raise ValueError(
            f"{by_length[0]} needs the lengths of the links, and the file gives none; add a column "
            "length_km, or use --max-hops" + labels.notes_on("length")
        )


def refuse_any_criterion(study: Study, command: str) -> None:
    """For a command that knows only connectivity. It has no such flags, but a study may have the keys."""
    criterion = criterion_of(study.criterion)
    if criterion is not None:
        raise ValueError(
            f"the study asks whether {criterion}, but {command} answers only whether {_ANY_PATH}; "
            "use reljax sweep, or a study with no [criterion]"
        )


def criterion_in_words(criterion: Criterion | None, stated: CriterionInput) -> str:
    if criterion is None:
        return f"it works if {_ANY_PATH}, which gives a floor under the real downtime"
    if isinstance(criterion, Flow):
        return f"served if {criterion}, within the capacities of what is up"
    origin = "" if stated.paths is None else f", from {stated.paths}"
    return f"served if {criterion}{origin}"


def criterion_record(criterion: Criterion | None, stated: CriterionInput) -> dict[str, Value]:
    """Its `words` can follow "It works if"."""
    return {
        "kind": kind_of(criterion).name,
        "limits": asdict(criterion) if isinstance(criterion, Within | Flow) else None,
        "paths": stated.paths,
        "words": _ANY_PATH if criterion is None else str(criterion),
    }
