"""Columns that give the failure model, change the network, or could be taken for the ends."""

import numpy as np
import pytest

import reljax as rj
from tests.tolerance import approx


def links(graph):
    return " ".join(f"{u}{v}" for u, v in graph.edges)


def share(per_year, hours):
    return per_year * hours / (8760 + per_year * hours)


@pytest.mark.parametrize(
    ("columns", "cells", "p_fail", "hours"),
    [
        ("failures_per_year,repair_hours", "2,12", share(2, 12), 12),
        ("Failure rate (1/yr),Repair time (days)", "2,0.5", share(2, 12), 12),
        ("λ [f/a],MTTR [min]", "2,90", share(2, 1.5), 1.5),
        ("failure_rate_per_hour,mttr", "1e-4,10", share(0.876, 10), 10),
        ("Failures per 10^6 h,mttr_h", "100,10", share(0.876, 10), 10),
        ("failure_rate,repair_time", "0.4,8 h", share(0.4, 8), 8),
        ("Annual failure rate (%),MTTR", "5,10", share(0.05, 10), 10),
        ("Failure rate (1e-6/h),MDT", "100,10", share(0.876, 10), 10),
        ("lambda (1/a),r (h)", "0.5,10", share(0.5, 10), 10),
        ("FIT,MTTR (h)", "5000,4", 2e-5 / (1 + 2e-5), 4),
        ("length_km,FIT per km,mttr_hours", "10,500,4", 2e-5 / (1 + 2e-5), 4),
        ("Length (m),failures_per_km_year,repair_hours", "2500,0.1,12", share(0.25, 12), 12),
        ("miles,Cuts per 1000 km per year,mttr_hours", "100,3,12", share(0.4828032, 12), 12),
        ("length,Failure rate (f/yr/km),mttr_hours", "2 km,0.065,5", share(0.13, 5), 5),
        ("km,fault rate (km-1 yr-1),mttr_hours", "2,0.065,5", share(0.13, 5), 5),
        ("length_km,unavailability_per_km", "2,0.1", 0.19, None),
        ("Perm OutRate,Duration,Tran OutRate", "0.24,16,0.5", share(0.24, 16), 16),
        ("MTTF (years),Mean time to repair (h)", "1,40", 40 / 8800, 40),
        ("mttf,mttr", "2 years,1 day", 1 / 731, 24),
        ("km,failures_per_km_year,failures_per_year,mttr_h", "2,1,0.5,10", share(2.5, 10), 10),
        ("km,failures_per_km_year,failures_per_year,mttr_h", "2,1,2,10", share(2, 10), 10),
        ("failures_per_km_year,km,length_km,outage_duration_h,repair_h", "1,120,2,1,10", share(2, 10), 10),
        ("AFR,repair_time,repair_time_unit", "1,2,days", share(1, 48), 48),
        ("mtbf_h,mttr_h,mtbf_source", "445.5,4:30,vendor", 0.01, 4.5),
        ("unavailability (min/yr)", "5.256", 1e-5, None),
        ("availability,mttr_hours", "0.99,6", 0.01, 6),
        ("availability,failures_per_year,mttr_hours", "0.99,1,6", 0.01, 6),
    ],
)
def test_rates_and_times(write, columns, cells, p_fail, hours):
    graph = rj.read(write(f"from,to,{columns}\na,b,{cells}\n"))
    assert graph.p_fail.tolist() == approx([p_fail], rel=1e-12)
    assert graph.repair_hours is None if hours is None else graph.repair_hours.tolist() == approx([hours])


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("failure_rate,mttr", "1e-5,4", "no unit"),
        ("length_km,failure_rate,mttr", "7,0.1,4", "no unit"),
        ("failures_per_year", "1", "--repair-hours"),
        ("failures_per_year,mttr", "-1,4", "line 2.*negative"),
        ("failures_per_year,mttr", "1,", "line 2.*empty"),
        ("length,failures_per_km_year,mttr", "3,1,4", "--length-unit"),
        ("failures_per_year,fit,mttr", "1,1,4", "--column"),
    ],
)
def test_rates_in_doubt_give_no_probabilities_and_say_why(write, columns, cells, message):
    graph = rj.read(write(f"from,to,{columns}\na,b,{cells}\n"))
    assert rj.solve(graph, 0.25).unreliability == 0.25
    with pytest.raises(ValueError, match=message):
        rj.solve(graph)


def test_the_user_can_say_what_a_rate_is(write):
    path = write("from,to,length,failure_rate,mttr\na,b,500,0.1,4\n")
    graph = rj.read(path, column_is="failures_per_km_year", length_unit="m")
    assert graph.p_fail.tolist() == approx([share(0.05, 4)])


@pytest.mark.parametrize(
    "columns", ["R,X", "p,r,x", "rate,cost", "failures,lambda", "forced outage rate,duration", "rate_a,loss"]
)
def test_no_hint_offers_a_resistance_or_a_rate(write, columns):
    with pytest.raises(ValueError, match="no failure probabilities") as caught:
        rj.solve(rj.read(write(f"from,to,{columns}\na,b{',0.001' * (columns.count(',') + 1)}\n")))
    assert "--column-is p_fail" not in str(caught.value)


def test_a_row_of_units_and_a_row_of_totals(write):
    graph = rj.read(
        write(
            "id,from,to,length,failure "
            "rate,MTTR\n,,,m,1/km/yr,h\nA,1,2,500,2,10\nB,2,3,1000,2,10\nTotal,3,5,1500,4,20\n"
        )
    )
    assert (links(graph), graph.p_fail.tolist()) == ("12 23", approx([share(1, 10), share(2, 10)]))


def test_lengths(write):
    graph = rj.read(path := write("from;to;Länge;Length [ft]\na;b;1,5;1.000,0\nb;c;2;\n"))
    np.testing.assert_allclose(graph.length_km, [0.3048, np.nan])
    assert "1 link(s) have no length" in graph.notes[0]
    assert rj.read(path, missing_length_km=2).length_km[1] == 2
    bare = rj.read(write("from,to,length\na,b,5\n"))
    assert bare.length_km is None and "--length-unit" in bare.notes[0]
    assert rj.read(write("from,to,length_km\na,b,far\n")).length_km is None


@pytest.mark.parametrize(
    ("column", "cells", "options", "kept"),
    [
        ("In Service", "yes no yes", {}, "ab ca"),
        ("status", "1.0 1 0", {}, "ab bc"),
        ("Status", "Active Planned Out-of-Service", {}, "ab"),
        ("status", "active leased spare", {}, "ab bc ca"),
        ("status", "A B A", {"out_of_service": ["b"]}, "ab ca"),
        ("under_construction", "f t f", {}, "ab ca"),
        ("in_service", "TRUE FALSE TRUE", {"keep_out_of_service": True}, "ab bc ca"),
        ("in_service", "TRUE FALSE TRUE", {"ignore": "In service"}, "ab bc ca"),
        ("state", "IN NY OH", {}, "ab bc ca"),
        ("kV,status", "20,open 20,closed 20,closed", {}, "bc ca"),
        ("diameter,status", "2,Open 2,Closed 2,Open", {}, "ab bc ca"),
        ("diameter,status", "2,Open 2,Closed 2,Open", {"drop_closed": True}, "ab ca"),
        ("status,p_fail", "1,0.1 0, 1,0.1", {}, "ab ca"),
        ("Number of circuits", "2 0 1", {}, "ab ab ca"),
        ("num_parallel", "0.33 1 2", {"map": "num_parallel=ignore"}, "ab bc ca"),
        ("parallel", "1 1 0", {}, "ab bc ca"),
        ("num_lines", "1 2 1", {}, "ab bc bc ca"),
        ("state", "IN OK NO", {}, "ab bc ca"),
        ("status", "NC NO NC", {}, "ab ca"),
        ("oper_status", "up up down", {}, "ab bc"),
        ("owner_status", "own own sold", {"out_of_service": "sold"}, "ab bc"),
        ("kV,status", "20,active 20,active 20,open", {}, "ab bc"),
        ("kV,closed", "20,True 20,False 20,True", {}, "ab ca"),
        ("kV,in_service", "20,x 20, 20,x", {}, "ab ca"),
        ("status", "planned planned proposed", {}, "ab bc ca"),
        ("circuit", "1 2 2", {}, "ab bc ca"),
    ],
)
def test_status_and_circuits(write, column, cells, options, kept):
    rows = "".join(
        f"{u},{v},{cell}\n" for (u, v), cell in zip(("ab", "bc", "ca"), cells.split(), strict=True)
    )
    assert links(rj.read(write(f"from,to,{column}\n{rows}"), **options)) == kept


@pytest.mark.parametrize(
    ("column", "cells", "expected", "two_way"),
    [
        ("oneway", "yes no -1", "ab bc ac", [False, True, False]),
        ("one_way", "F B T", "ab bc ac", [False, True, False]),
        ("bidirectional", "TRUE FALSE TRUE", "ab bc ca", [True, False, True]),
        ("Direction", "both forward backward", "ab bc ac", [True, False, False]),
        ("Type", "Directed Undirected Directed", "ab bc ca", [False, True, False]),
    ],
)
def test_directions(write, column, cells, expected, two_way):
    rows = "".join(
        f"{u},{v},{cell}\n" for (u, v), cell in zip(("ab", "bc", "ca"), cells.split(), strict=True)
    )
    graph = rj.read(path := write(f"from,to,{column}\n{rows}"))
    assert (links(graph), graph.directed, graph.two_way.tolist()) == (expected, True, two_way)
    assert "--no-directed" in graph.notes[0] and not rj.read(path, directed=False).directed


@pytest.mark.parametrize(
    ("content", "directed", "expected"),
    [
        ("# Directed graph: Cites.txt\n1 2\n2 3\n", True, "12 23"),
        ("% asym unweighted\n1 2\n2 3\n", True, "12 23"),
        ("# Directed graph\n1 2\n2 1\n", False, "12"),
        ("from,to,type\na,b,fibre\nb,c,directed\n", False, "ab bc"),
        ("from,to,direction\na,b,north\nb,c,east\n", False, "ab bc"),
        ("from,to,direction\na,b,Northbound\nb,c,Both\n", False, "ab bc"),
        ("from,to,direction\na,b,forward\nb,a,reverse\n", False, "ab"),
        ("from,to,km\na,b,10\nb,a,25\n", False, "ab ba"),
        ("a -> b\nb -> c\n", True, "ab bc"),
        ("a -- b\nb -- c\n", False, "ab bc"),
        ("from,to,oneway\na,b,no\nb,a,no\nb,c,yes\nc,b,yes\n", True, "ab bc cb"),
    ],
)
def test_whether_a_table_is_directed(write, content, directed, expected):
    graph = rj.read(write(content))
    assert (graph.directed, links(graph)) == (directed, expected)


@pytest.mark.parametrize(
    ("rows", "default", "folded"),
    [
        ("12 21 23 32 34", "12 23 34", "12 23 34"),
        ("12 21 23 34", "12 21 23 34", "12 23 34"),
        ("12 12 21 21 23 32 33", "12 12 23 33", "12 12 23 33"),
    ],
)
def test_mirrored_links_are_folded_when_most_are_and_either_way_it_is_said(write, rows, default, folded):
    path = write("".join(f"{u} {v}\n" for u, v in rows.split()))
    assert links(rj.read(path)) == default and "-both-directions" in rj.read(path).notes[0]
    assert links(rj.read(path, fold_both_directions=True)) == folded
    assert links(rj.read(path, keep_both_directions=True)) == rows


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("Unnamed: 0,p,q\n0,1,2\n1,2,3\n2,3,1\n", {}, "12 23 31"),
        ("from to\n1 a b\n2 b c\n", {}, "ab bc"),
        (
            "valid,until,left,right,km\n2020-01-01,2021-01-01,a,b,1\n2020-01-01,2021-01-01,b,c,1\n",
            {},
            "ab bc",
        ),
        ("From,To,Site A,Site Z\n0.0,1.5,a,b\n1.5,2.5,b,c\n", {}, "ab bc"),
        ("start,end,bus0,bus1\n2001,2005,a,b\n2005,2009,b,c\n", {}, "ab bc"),
        ("from_name,to_name,from_id,to_id\nX,Y,1,2\nY,X,2,3\n", {}, "12 23"),
        ("start_node_name,end_node_name,x\na,b,q\n", {}, "ab"),
        ("from,to,near,far\n1,2,a,b\n2,3,b,c\n", {"ends": ("Near", "far")}, "ab bc"),
        ("7 a b\n8 b c\n9 c a\n", {"ends": (2, 3)}, "ab bc ca"),
        ("1 2 50\n2 3 70\n3 4 20\n4 5 20\n", {}, "12 23 34 45"),
        ("1 2 3\n2 3 1\n3 4 2\n4 1 5\n", {}, "12 23 34 41"),
        ("u,v,from,to\na,b,2001,2010\nb,c,2001,2010\n", {}, "ab bc"),
        ("osmid,u,v\n1,-1,-2\n2,-2,-3\n", {}, "-1-2 -2-3"),
        ("seg,u,v\n1,1.1,1.2\n2,1.2,2.1\n", {}, "1.11.2 1.22.1"),
        ("type,FNODE_,TNODE_\nmain,1,2\nmain,2,3\n", {}, "12 23"),
        ("Material,From MH,To MH\nPVC,1,2\nPVC,2,3\n", {}, "12 23"),
        ("Device A,Port A,Device B,Port B,p_fail\nr,e0,s,e0,0.1\ns,e1,t,e0,0.1\n", {}, "rs st"),
        ("0,1\na,b\nb,c\n", {}, "ab bc"),
        (",0,1\n0,1,2\n1,2,3\n2,3,4\n", {}, "12 23 34"),
        ("from,to,weight\n0,1,5\n2,0,3\n1,2,0\n", {}, "01 20 12"),
        (",a,b,c\n0,0,1,1\n1,1,0,0\n2,1,0,0\n", {}, "ab ac"),
        (",a,b,c\na,0,1,1\nb,1,0,\nc,1,0,0\n", {}, "ab ac"),
        ("a b c\n0 2 0\n2 0 1\n0 1 0\n", {"entries": "multiplicities"}, "ab ab bc"),
        ("0 1 1\n0 0 1\n0 0 0\n", {}, "12 13 23"),
    ],
)
def test_the_ends_are_found(write, content, options, expected):
    assert links(rj.read(write(content), **options)) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2,3\n2,3,4\n3,4,1\n4,1,2\n5,1,3\n", "--ends"),
        ("area,owner,here,there,km\nN,X,a,b,1\nN,Y,b,c,1\nS,X,c,a,1\n", "--ends"),
        ("from,to,site a,site b\n1,2,a,b\n2,3,b,a\n", "--ends"),
        ("0,1,0,1\n1,0,n/a,0\n0,1,0,1\n1,0,1,0\n", "matrix.*--ends"),
        ("router,peer,start,end\na,b,2001,2010\nb,c,2001,2010\nc,a,2002,2011\n", "--ends"),
        ("a,b,From,To\np,q,0,10\nq,r,10,20\nr,p,20,30\n", "--ends"),
        ('WKT,kV\n"LINESTRING (0 0,1 1)",110\n"LINESTRING (1 1,2 2)",110\n', "GeoJSON"),
        ("a pp b\nb pp c\nc pp a\n", "--ends"),
        ("node,e1,e2,e3,e4\na,1,0,1,1\nb,1,1,0,0\nc,0,1,1,1\n", "matrix.*--ends"),
        ("0,2.5,1\n2.5,0,4\n1,4,0\n", "adjacency matrix.*--ends"),
        ("from,to,status\na,b,open\nb,c,closed\n", "--out-of-service open"),
        ("from,to,oneway\na,b,yes\nb,c,perhaps\n", "line 3.*no direction"),
        ("from,to,in_service\na,b,#REF!\n", "line 2.*#REF!"),
        ("from,to\na,b\n#N/A,c\n", "line 3.*#N/A"),
    ],
)
def test_what_is_in_doubt_is_refused(write, content, message):
    with pytest.raises(ValueError, match=message):
        rj.read(write(content))


@pytest.mark.parametrize("twin", ["2.0", "02"])
def test_ids_that_are_one_number_get_a_note(write, twin):
    assert f"'2' and '{twin}'" in rj.read(write(f"from,to\n1,2\n{twin},3\n")).notes[0]
