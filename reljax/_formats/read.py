"""`read`, which checks its arguments, hands a file to the reader of its format, and assembles the graph."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace

from reljax._estimate.outcome import precise_decimals
from reljax._formats.assemble import graph_of
from reljax._formats.attributes.names import kind_of
from reljax._formats.attributes.roles import map_texts
from reljax._formats.attributes.units import KM
from reljax._formats.detect import detect
from reljax._formats.errors import in_file
from reljax._formats.foreign import refuse_foreign_json
from reljax._formats.parsed import Parsed
from reljax._formats.readers.delimited import read_delimited
from reljax._formats.readers.epanet import read_epanet
from reljax._formats.readers.features import is_geojson
from reljax._formats.readers.geojson import parse_geojson
from reljax._formats.readers.gexf import read_gexf
from reljax._formats.readers.gml import read_gml
from reljax._formats.readers.graph6 import read_all_graph6, read_graph6
from reljax._formats.readers.graphml import read_graphml
from reljax._formats.readers.json_text import parse_json
from reljax._formats.readers.lemon import read_lemon
from reljax._formats.readers.map_points import is_point_layer, with_point_layer
from reljax._formats.readers.matpower import read_matpower
from reljax._formats.readers.matrix_market import read_matrix_market
from reljax._formats.readers.node_link import parse_node_link
from reljax._formats.readers.ofds import is_ofds_package, package_as_layer
from reljax._formats.readers.pajek import read_pajek
from reljax._formats.readers.pandapower import is_pandapower, parse_pandapower
from reljax._formats.readers.pypsa import read_pypsa
from reljax._formats.readers.relnet import read_relnet
from reljax._formats.readers.sndlib import read_sndlib
from reljax._formats.readers.tdzdd import read_tdzdd
from reljax._formats.readers.tntp import read_tntp
from reljax._formats.readers.topohub import TOPOHUB_PREFIX, read_topohub
from reljax._formats.readers.xlsx import read_xlsx, sheet_of_groups, sheet_of_nodes
from reljax._formats.source import Settings, Source
from reljax._formats.study.graph import filled, with_study_applied
from reljax._formats.study.reading import is_study, overridden, read_study
from reljax._formats.tables.group_table import is_group_header, parse_group_table
from reljax._formats.tables.node_table import is_node_header, parse_node_table, with_node_table
from reljax._formats.tables.text_rows import rows_with_header
from reljax._formats.unpack import ZIP_MAGIC
from reljax._graph.graph import Graph
from reljax._graph.model import amounts
from reljax._graph.probabilities import in_range
from reljax._types import Value


def _read_json(source: Source) -> Parsed:
    """Several formats are JSON, and only the parsed content tells them apart."""
    data = parse_json(source.text)
    if is_ofds_package(data):
        data = package_as_layer(data, source.notes)
    if is_geojson(data):
        return replace(parse_geojson(data, source), format="geojson")
    if is_pandapower(data):
        return replace(parse_pandapower(data, source), format="pandapower")
    refuse_foreign_json(data)
    return parse_node_link(data, source)


def _read_geojson(source: Source) -> Parsed:
    data = parse_json(source.text)
    return parse_geojson(package_as_layer(data, source.notes) if is_ofds_package(data) else data, source)


def _read_pandapower(source: Source) -> Parsed:
    if source.data.startswith(ZIP_MAGIC):
        return read_xlsx(source)
    return parse_pandapower(parse_json(source.text), source)


READERS: dict[str, Callable[[Source], Parsed]] = {
    "edgelist": read_delimited,
    "csv": read_delimited,
    "tsv": read_delimited,
    "xlsx": read_xlsx,
    "gml": read_gml,
    "graphml": read_graphml,
    "gexf": read_gexf,
    "pajek": read_pajek,
    "json": _read_json,
    "geojson": _read_geojson,
    "pandapower": _read_pandapower,
    "pypsa": read_pypsa,
    "lemon": read_lemon,
    "tntp": read_tntp,
    "matrix_market": read_matrix_market,
    "graph6": read_graph6,
    "sparse6": read_graph6,
    "sndlib": read_sndlib,
    "matpower": read_matpower,
    "epanet": read_epanet,
    "relnet": read_relnet,
    "tdzdd": read_tdzdd,
}


def read(
    source: str | os.PathLike[str],
    *,
    format: str | None = None,
    directed: bool | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    column: str | None = None,
    column_is: str | None = None,
    keep_both_directions: bool = False,
    keep_out_of_service: bool = False,
    drop_closed: bool = False,
    entries: str | None = None,
    sheet: str | None = None,
    terminal_file: str | os.PathLike[str] | None = None,
    probability_file: str | os.PathLike[str] | None = None,
    ends: Sequence[str | int] | None = None,
    ignore: str | Sequence[str] | None = None,
    out_of_service: str | Sequence[str] | None = None,
    fold_both_directions: bool = False,
    length_unit: str | None = None,
    missing_length_km: float | None = None,
    nodes: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None = None,
    node_sheet: str | None = None,
    tolerance: float | None = None,
    groups: str | os.PathLike[str] | None = None,
    group_sheet: str | None = None,
    p_group_fail: float | None = None,
    group_repair_hours: float | None = None,
    no_groups: bool = False,
    map: str | Sequence[str] | Mapping[str, str] | None = None,
) -> Graph:
    """Read a network and its failure model from a file, or by a name such as "topohub:sndlib/germany50".

    Whatever the reader had to decide is listed in the graph's `notes`.

    Parameters
    ----------
    source : path or str
        It may be compressed, or be a PyPSA folder. "-" is standard input. A .toml file is a study, which the
        other arguments override. The graph then has the study's probabilities, terminals and sources. If the
        study has both of those, it is as `with_sources` gives it.
    format : str, optional
        Overrides the guess from the extension and the content.
    directed : bool, optional
        Overrides what the file says. Tables are undirected by default.
    encoding : str, optional
    header : bool, optional
        Whether a table starts with a header, where that cannot be told.
    column : str, optional
        The column or link attribute that holds probabilities: its name, or its number from 1.
    column_is : str, optional
        What it holds, where its name does not say: "p_fail", "availability", or a rate such as
        "failures_per_year", "failures_per_km_year" or "fit".
    keep_both_directions, fold_both_directions : bool
        Take u-v and v-u as two parallel links, or as one. By default, one if most links are so listed.
    keep_out_of_service : bool
        Keep the links and nodes that are out of service.
    drop_closed : bool
        Leave out the pipes, pumps and valves that start closed.
    entries : {"weights", "multiplicities"}, optional
        What the whole numbers of an adjacency matrix are.
    sheet : str, optional
        The sheet of a workbook.
    terminal_file, probability_file : path, optional
        TdZdd's other two files. By default NAME_t.dat and NAME_p.dat beside NAME.dat.
    ends : pair of str or int, optional
        The columns that hold a link's ends, by name or by number from 1.
    ignore : list of str, optional
        Columns or attributes that do not mean what their names say.
    out_of_service : list of str, optional
        Further values of a status column that take a link out.
    length_unit : {"km", "m", "mi", "ft"}, optional
        Of a column of lengths that names none, or of a projected layer whose reference system is not known.
    missing_length_km : float, optional
        For links that have no length, such as pumps.
    nodes : path or list of paths, optional
        A table with a row for each node, or a GeoJSON layer of points: its availability, demand and so on.
    node_sheet : str, optional
        The sheet of a workbook that holds such a table.
    tolerance : float, optional
        Join GeoJSON lines whose ends lie this close, in metres or in the units of a projected layer. By
        default properties name the ends if they can, and otherwise it is 0.1.
    groups : path, optional
        A table with a row for each shared risk group: its probability or rate, and perhaps its members.
    group_sheet : str, optional
        The sheet of a workbook that holds such a table.
    p_group_fail, group_repair_hours : float, optional
        One value for every group that the files name, as in an `srlg` column.
    no_groups : bool
        Leave all groups out.
    map : dict, or list of "COLUMN=ROLE", optional
        What columns hold, whatever their names. A role is a name that would be understood, with its unit,
        such as "availability", "length (ft)", "from", "out_of_service: open" or "ignore". A column counts in
        every table that has it, unless it is given as "links:", "nodes:" or "groups:" and its name.

    Returns
    -------
    Graph

    Raises
    ------
    ValueError
        If the file is damaged or ambiguous. The message names the line, and the argument that settles it.

    Examples
    --------
    >>> import reljax as rj
    >>> rj.read("topohub:sndlib/abilene")
    Graph(num_nodes=12, num_edges=15, directed=False)
    """
    # At this point the locals are just the arguments.
    (graph,) = _read(**locals(), takes_many=False)
    return graph


def _read(source: Value, format: str | None, takes_many: bool, **options: Value) -> list[Graph]:
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"source must be a path or a TopoHub name, not {type(source).__name__}")
    settings = _checked(Settings(**options))
    if not is_study(source):
        return read_networks(source, format, settings, takes_many)

    arguments = {name: value for name, value in asdict(settings).items() if _is_given(name, value)}
    if format is not None:
        arguments["format"] = format
    values = overridden(read_study(source), arguments)
    graphs = read_networks(values["source"], values.get("format"), filled(Settings, values), takes_many)
    return [with_study_applied(graph, values) for graph in graphs]


def _checked(given: Settings) -> Settings:
    """Settings that hold a user's arguments, with each in the one form that the readers take."""
    if isinstance(given.ends, str):
        raise ValueError(f"ends is {given.ends!r}; name two columns, such as ('from', 'to')")
    p_group_fail = given.p_group_fail
    return replace(
        given,
        column=None if given.column is None else str(given.column),
        ends=None if given.ends is None else _as_strings(given.ends),
        ignore=_as_strings(given.ignore),
        out_of_service=_as_strings(given.out_of_service),
        missing_length_km=_checked_amount(given.missing_length_km, "missing_length_km"),
        nodes=_as_strings(given.nodes),
        tolerance=_checked_amount(given.tolerance, "tolerance"),
        p_group_fail=None if p_group_fail is None else float(in_range(p_group_fail, "p_group_fail")),
        group_repair_hours=_checked_amount(given.group_repair_hours, "group_repair_hours"),
        map=map_texts(given.map),
    )


def _is_given(name: str, value: Value) -> bool:
    return value != [] and value != getattr(Settings, name)


def _check(format: str | None, settings: Settings) -> None:
    if format is not None and format not in READERS:
        raise ValueError(f"unknown format {format!r}; choose one of {', '.join(READERS)}")
    if settings.column_is is not None and kind_of(settings.column_is) not in ("down", "up", "rate"):
        raise ValueError(
            f"column_is is {settings.column_is!r}; choose p_fail or availability, "
            "or a rate such as failures_per_year"
        )
    if settings.entries not in (None, "weights", "multiplicities"):
        raise ValueError(f"entries is {settings.entries!r}; choose weights or multiplicities")
    if settings.ends is not None and len(settings.ends) != 2:
        raise ValueError(f"ends is {settings.ends!r}; name two columns, such as ('from', 'to')")
    if settings.length_unit is not None and settings.length_unit not in KM:
        raise ValueError(f"length_unit is {settings.length_unit!r}; choose km, m, mi or ft")
    if settings.keep_both_directions and settings.fold_both_directions:
        raise ValueError("--keep-both-directions and --fold-both-directions contradict each other; pass one")


def _as_strings(values: Value) -> list[str]:
    """An argument that may be None, one name or path, or several, as a list."""
    if isinstance(values, str | os.PathLike):
        values = [values]
    return [os.fspath(value) if isinstance(value, os.PathLike) else str(value) for value in values or ()]


def _checked_amount(value: float | None, name: str) -> float | None:
    return None if value is None else float(amounts(value, name))


def read_all(source: str | os.PathLike[str], *, format: str | None = None, **options: Value) -> list[Graph]:
    """Read every graph of a graph6 or sparse6 file, which has one a line, as nauty's `geng` writes them.

    A file of any other format gives a list of one.

    Parameters
    ----------
    source, format, options
        As for `read`. They apply to each graph.

    Returns
    -------
    list of Graph
        In the order of the file. `solve`, `polynomial` and `stack` take it as it is.

    Raises
    ------
    ValueError
        If the file is damaged. The message names the line.

    Examples
    --------
    >>> import reljax as rj
    >>> rj.read_all("topohub:sndlib/abilene")
    [Graph(num_nodes=12, num_edges=15, directed=False)]
    """
    arguments = inspect.signature(read).bind(source, format=format, **options)
    arguments.apply_defaults()
    return _read(**arguments.arguments, takes_many=True)


def read_networks(
    path: str | os.PathLike[str], format: str | None, settings: Settings, takes_many: bool = False
) -> list[Graph]:
    """The graphs of a file that is no study. There is just one, unless the caller `takes_many`."""
    _check(format, settings)
    name = os.fspath(path)
    source = Source(path, settings)
    # Availabilities are subtracted from 1 as decimals, which must not depend on the caller's decimal context.
    with precise_decimals(), in_file("standard input" if source.is_piped else name):
        if name.startswith(TOPOHUB_PREFIX):
            return [_assembled(read_topohub(name.removeprefix(TOPOHUB_PREFIX), source), source, "topohub")]
        format = format or detect(source)
        if takes_many and READERS[format] is read_graph6:
            return [_assembled(parsed, source, format) for parsed in read_all_graph6(source)]
        return [_assembled(READERS[format](source), source, format)]


def _assembled(parsed: Parsed, source: Source, format: str) -> Graph:
    """The graph, with the tables of its nodes and groups. The notes that this takes are its own."""
    settings = source.settings
    num_shared_notes = len(source.notes)
    for node_path in settings.nodes:
        parsed = _with_node_file(parsed, source.beside(node_path))
    if settings.groups is not None and not settings.no_groups:
        parsed = _with_group_file(parsed, source.beside(settings.groups))
    graph = graph_of(parsed, source, format)
    del source.notes[num_shared_notes:]
    return graph


def _with_node_file(parsed: Parsed, file: Source) -> Parsed:
    with in_file(file.path):
        if is_point_layer(file):
            return with_point_layer(parsed, file)
        is_workbook = file.data.startswith(ZIP_MAGIC)
        rows = sheet_of_nodes(file) if is_workbook else rows_with_header(file, "node", is_node_header)
        table = replace(parse_node_table(rows, file.notes), file=str(file.path))
        return with_node_table(parsed, table, file.path.name, file)


def _with_group_file(parsed: Parsed, file: Source) -> Parsed:
    with in_file(file.path):
        is_workbook = file.data.startswith(ZIP_MAGIC)
        rows = sheet_of_groups(file) if is_workbook else rows_with_header(file, "group", is_group_header)
        table = replace(parse_group_table(rows, file.notes), file=str(file.path))
        return replace(parsed, group_table=table)
