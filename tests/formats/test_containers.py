"""Compressed files, standard input, and formats that are only named."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile

import pytest

import reljax as rj
from reljax._formats import unpack
from tests.formats.samples import WRITERS

WATER = WRITERS["inp"](3, [(1, 2), (2, 3)]).encode()


def zipped(**files):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name.replace("_", "."), content)
    return data.getvalue()


PACKERS = [gzip.compress, bz2.compress, lzma.compress, lambda data: zipped(net_inp=data, README_txt="")]


@pytest.mark.parametrize("pack", PACKERS)
def test_a_compressed_file_is_read_whole_or_refused(write, monkeypatch, pack):
    assert rj.read(write(pack(WATER), "network")).num_edges == 2
    with pytest.raises(ValueError, match="damaged or cut short"):
        rj.read(write(pack(WATER)[:-12], "network"))
    monkeypatch.setattr(unpack, "MAX_BYTES", 5000)
    with pytest.raises(ValueError, match="over the limit"):
        rj.read(write(pack(WATER + b" " * 5000), "network"))


def test_standard_input(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(WATER))))
    assert "epanet" in cli("info", "-")[1]
    assert "standard input: the file is empty" in cli("info", "-")[2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("// roads\ngraph G {\n a -- b\n b -- c\n}\n", "DOT.*gv2gml"),
        ("digraph{a->b}", "DOT"),
        ("c example\np edge 3 2\ne 1 2\ne 2 3\n", "DIMACS.*awk"),
        ("0, 100.00, 33, 0, 1, 60.00 / PSS(R)E\n\n\n1,'A', 138.0\n0 / END OF BUS DATA\n", "PSS/E.*psse2mpc"),
        (b"\x00\x00\x27\x0a" + bytes(96), "shapefile.*ogr2ogr"),
        (zipped(a_shp="", a_dbf=""), "shapefile.*ogr2ogr"),
        (zipped(a_csv="1,2", b_csv="1,2"), r"zip archive holds 2 files \(a.csv, b.csv\); unzip"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_a_format_that_is_not_read_is_named(write, content, message):
    with pytest.raises(ValueError, match=message):
        rj.read(write(content, "network"))
