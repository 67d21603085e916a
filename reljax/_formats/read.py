"""`read`: choose a reader for a source."""

import os
from collections.abc import Callable
from pathlib import Path

from reljax._estimate.outcome import wide_decimals
from reljax._formats import topohub
from reljax._formats.columns import meaning
from reljax._formats.delimited import read_delimited
from reljax._formats.detect import detect
from reljax._formats.epanet import read_epanet
from reljax._formats.gml import read_gml
from reljax._formats.graph6 import read_graph6
from reljax._formats.graphml import read_graphml
from reljax._formats.matpower import read_matpower
from reljax._formats.matrix_market import read_matrix_market
from reljax._formats.node_link import read_node_link
from reljax._formats.parsed import Parsed, graph_of
from reljax._formats.peers import read_relnet, read_tdzdd
from reljax._formats.sndlib import read_sndlib
from reljax._formats.source import FormatError, Settings, Source
from reljax._formats.xlsx import read_xlsx
from reljax._graph.graph import Graph

READERS: dict[str, Callable[[Source], Parsed]] = {
    "edgelist": read_delimited,
    "csv": read_delimited,
    "tsv": read_delimited,
    "xlsx": read_xlsx,
    "gml": read_gml,
    "graphml": read_graphml,
    "json": read_node_link,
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
) -> Graph:
    """Read a network from a file, or by a name such as "topohub:sndlib/germany50".

    Whatever the reader had to decide is listed in the graph's `notes`.

    Parameters
    ----------
    source : path or str
    format : str, optional
        Overrides the guess from the extension and the content.
    directed : bool, optional
        Overrides what the file says. Tables are undirected by default.
    encoding : str, optional
    header : bool, optional
        Whether a table starts with a header, where that cannot be told.
    column : str, optional
        The column or link attribute that holds probabilities: its name, or its number from 1.
    column_is : {"p_fail", "availability"}, optional
        What it holds, where its name does not say.
    keep_both_directions : bool
        Keep both entries where an undirected file lists every link once in each direction.
    keep_out_of_service : bool
        Keep the MATPOWER branches that are out of service.
    drop_closed : bool
        Leave out the EPANET links that start closed.
    entries : {"weights", "multiplicities"}, optional
        What the whole numbers in a Matrix Market file are.
    sheet : str, optional
        The sheet of a workbook.
    terminal_file, probability_file : path, optional
        TdZdd's other two files. By default NAME_t.dat and NAME_p.dat beside NAME.dat.
    """
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"source must be a path or a TopoHub name, not {type(source).__name__}")
    if format is not None and format not in READERS:
        raise ValueError(f"unknown format {format!r}; choose one of {', '.join(READERS)}")
    if column_is is not None and (meaning(column_is) or ("",))[0] not in ("down", "up"):
        raise ValueError(f"column_is is {column_is!r}; choose p_fail or availability")
    if entries not in (None, "weights", "multiplicities"):
        raise ValueError(f"entries is {entries!r}; choose weights or multiplicities")
    name = os.fspath(source)
    column = None if column is None else str(column)
    of_tables = directed, encoding, header, column, column_is, keep_both_directions
    of_others = keep_out_of_service, drop_closed, entries, sheet, terminal_file, probability_file
    file = Source(Path(name), Settings(*of_tables, *of_others))
    try:
        with wide_decimals():
            if name.startswith(topohub.PREFIX):
                return graph_of(
                    topohub.read_topohub(name.removeprefix(topohub.PREFIX), file), file, "topohub"
                )
            format = format or detect(file)
            return graph_of(READERS[format](file), file, format)
    except FormatError as error:
        error.file = error.file or name
        raise
