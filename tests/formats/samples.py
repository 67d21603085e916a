"""One multigraph written in every format that can hold it, by other libraries where they can."""

import io
import json
from pathlib import Path

import networkx as nx
import numpy as np
import openpyxl
import pytest
import scipy.io

FILES = Path(__file__).parents[3] / "shared" / "files"
published = pytest.mark.skipif(not FILES.is_dir(), reason="the publishers' files are not in ../shared/files")


def as_networkx(n, edges):
    graph = nx.MultiGraph()
    graph.add_nodes_from(range(1, n + 1))
    graph.add_edges_from(edges)
    return graph


def workbook(sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def saved(book):
    book.save(data := io.BytesIO())
    return data.getvalue()


def matrix_market(n, edges):
    counts = np.zeros((n, n), int)
    for u, v in edges:
        counts[u - 1, v - 1] += 1
        counts[v - 1, u - 1] += u != v
    scipy.io.mmwrite(data := io.BytesIO(), scipy.sparse.coo_array(counts), symmetry="symmetric")
    return data.getvalue()


def pandapower(**tables):
    def frame(rows):
        split = {
            "columns": list(rows[0]),
            "index": list(range(len(rows))),
            "data": [list(row.values()) for row in rows],
        }
        return {"_class": "DataFrame", "_object": json.dumps(split), "orient": "split"}

    return json.dumps(
        {"_class": "pandapowerNet", "_object": {name: frame(rows) for name, rows in tables.items()}}
    )


def pandapower_workbook(**tables):
    sheets = {
        name: [[None, *rows[0]], *([index, *row.values()] for index, row in enumerate(rows))]
        for name, rows in tables.items()
    }
    return saved(workbook(sheets))


def each(template, items):
    return "".join(template.format(*item, i=i) for i, item in enumerate(items))


def nodes(n):
    return [(v,) for v in range(1, n + 1)]


WRITERS = {
    "gml": lambda n, e: (
        "graph [\n"
        + each('node [\n id {0}\n label "X"\n]\n', nodes(n))
        + each("edge [\n source {0}\n target {1}\n]\n", e)
        + "]\n"
    ),
    "graphml": lambda n, e: "\n".join(nx.generate_graphml(as_networkx(n, e))),
    "json": lambda n, e: json.dumps(nx.node_link_data(as_networkx(n, e), edges="links"), indent=1),
    "gexf": lambda n, e: "\n".join(nx.generate_gexf(as_networkx(n, e))),
    "mtx": matrix_market,
    "sndlib": lambda n, e: (
        "?SNDlib native format; type: network; version: 1.0\nNODES (\n"
        + each(" {0} ( 1.0 2.0 )\n", nodes(n))
        + ")\nLINKS (\n"
        + each(" L{i} ( {0} {1} ) 0.00 0.00 0.00 0.00 ( 64.00 854.00 )\n", e)
        + ")\nDEMANDS (\n D0 ( 1 1 ) 1 240.00 UNLIMITED\n)\n"
    ),
    "xml": lambda n, e: (
        '<network xmlns="http://sndlib.zib.de/network"><networkStructure><nodes>\n'
        + each('<node id="{0}"/>\n', nodes(n))
        + "</nodes><links>\n"
        + each('<link id="L{i}"><source>{0}</source><target>{1}</target></link>\n', e)
        + "</links></networkStructure><demands>"
        + '<demand id="D"><source>1</source><target>1</target></demand></demands></network>'
    ),
    "m": lambda n, e: (
        "function mpc = case\nmpc.bus = [\n"
        + each("\t{0}\t1\t0\t0;\n", nodes(n))
        + "];\nmpc.branch = [ % from to\n"
        + each("\t{0}\t{1}\t.1\t.1\t0\t0\t0\t0\t0\t0\t1\t-360\t360;\n", e)
        + "];\n"
    ),
    "inp": lambda n, e: (
        "[TITLE]\nA test\n[JUNCTIONS]\n;ID Elev\n"
        + each(" {0} 10 ;\n", nodes(n))
        + "[PIPES]\n"
        + each(" P{i} {0} {1} 10 12 100 0 Open\n", e)
        + "[END]\n"
    ),
}
