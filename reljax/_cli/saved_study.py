"""`reljax info --write-study`: save a study's files and flags, with every meaning that was guessed."""

from pathlib import Path

from reljax._cli import files
from reljax._cli.loading import LoadedStudy
from reljax._cli.new_links import load_with_offers
from reljax._formats.read import READERS
from reljax._formats.source import STANDARD_INPUT
from reljax._formats.study.writing import study_text
from reljax._graph.graph import labels_of

# What these flags say is written as the roles of columns, whose corrections they would otherwise overrule.
_SAID_BY_ROLES = ("ends", "column", "column_is", "ignore")


def save_study(path: Path, loaded: LoadedStudy) -> None:
    study = loaded.study
    if study.network.source == STANDARD_INPUT:
        raise ValueError("a study names its network's file, and standard input is none; save it first")
    labels = labels_of(loaded.graph)
    columns = labels.columns
    notes = loaded.notes
    if study.investment.candidates:
        with_offers, offers = load_with_offers(study)
        columns += offers.columns
        notes = with_offers.notes

    stated = {name: value for name, value in study.stated_values().items() if name not in _SAID_BY_ROLES}
    values = {**labels.choices, **stated}
    if labels.format in READERS:
        values.setdefault("format", labels.format)
    files.save_text(path, study_text(values, columns, notes, path.parent))
