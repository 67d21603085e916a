"""The examples check their own results. The manual's Python blocks and `reljax` commands must run,
and print what it shows.
"""

import re
import runpy
import shlex
from pathlib import Path

import pytest

from tests.marks import thorough

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SLOW_PAGES = ("jax", "researcher")  # their blocks compile many plans


@pytest.mark.thorough
@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example(path, capsys):
    runpy.run_path(str(path))
    assert capsys.readouterr().out


@pytest.mark.parametrize(
    "page",
    [thorough(page) if page.stem in SLOW_PAGES else page for page in PAGES],
    ids=lambda path: path.stem,
)
def test_page(page, cli, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text()
    names = {}
    printed = ""
    for language, name, block in re.findall(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', text, re.M | re.S):
        if name:
            Path(name).write_text(block)
        elif language == "python":
            exec(block, names)
            printed = capsys.readouterr().out
        elif language == "sh":
            for command in re.findall(r"^reljax (.*)", block, re.M):
                status, printed, _ = cli(*shlex.split(command, comments=True))
                assert status == 0, command
        elif language == "text":
            assert set(block.splitlines()) <= set(printed.splitlines()), printed
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link
