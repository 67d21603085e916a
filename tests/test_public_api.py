"""What users may rely on.

public_api.txt records today's names, and `python -m tests.test_public_api` rewrites it. released_api.txt is
that record as of the last release, which every later one must keep. To release, copy the first over it.
"""

import ast
import contextlib
import dataclasses
import inspect
import io
import json
import tempfile
from functools import cache
from pathlib import Path

import pytest

import reljax as rj
from reljax._cli.main import main
from reljax._cli.parsing import build_parser

RECORD = Path(__file__).with_name("public_api.txt")
SCRATCH = tempfile.TemporaryDirectory()
RELEASED = RECORD.with_name("released_api.txt")


def signature(function):
    plain = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(plain))


def names(module):
    for name in module.__all__:
        thing = getattr(module, name)
        path = f"{module.__name__}.{name}"
        if inspect.ismodule(thing):
            yield from names(thing)
        elif not inspect.isclass(thing):
            yield path + signature(thing)
        elif not dataclasses.is_dataclass(thing):
            yield path
        else:
            yield path + (signature(thing) if issubclass(thing, rj.Exact.__base__) else "")
            members = {*vars(thing), *(field.name for field in dataclasses.fields(thing))}
            yield from (f"{path}.{member}" for member in sorted(members) if member[0] != "_")


def commands():
    for name, parser in build_parser()._subparsers._group_actions[0].choices.items():
        yield from (f"reljax {name} {flag}" for flag in sorted(parser._option_string_actions))
        words = [] if name in ("polynomial", "bounds", "info") else ["--p-fail", "0.1"]
        if name == "outages":
            words += ["--sources", "ATLAM5"]
        words += {
            "upgrade": ["--budget", "1"],
            "report": ["--budget", "0", "-o", f"{SCRATCH.name}/report.html"],
        }.get(name, [])
        with contextlib.redirect_stdout(io.StringIO()) as out:
            assert main([name, "topohub:sndlib/abilene", "--json", *words]) == 0
        yield from (f"reljax {name} --json: {field}" for field in fields(json.loads(out.getvalue())))


def fields(record):
    for name, value in record.items():
        yield name
        inner = value[0] if isinstance(value, list) and value else value
        if isinstance(inner, dict):
            yield from (f"{name}.{field}" for field in fields(inner))


def parameters(line):
    """The positional parameters in order and the keyword-only ones, with the text of their defaults."""
    arguments = ast.parse(f"def f{line[line.index('(') :]}: ...").body[0].args
    defaults = [None] * (len(arguments.args) - len(arguments.defaults)) + arguments.defaults
    groups = (arguments.args, defaults), (arguments.kwonlyargs, arguments.kw_defaults)
    return [[(a.arg, d and ast.unparse(d)) for a, d in zip(*group, strict=True)] for group in groups]


def keeps(old, new):
    """Whether every call that suits the `old` line of a record means the same under the `new`."""
    if "(" not in old or "(" not in new:
        return "(" not in old
    positional, keywords = parameters(old)
    now_positional, now_keywords = parameters(new)

    def same(before, after):  # a parameter may gain a default
        return before[0] == after[0] and before[1] in (None, after[1])

    rest = now_positional[len(positional) :] + now_keywords
    return (
        len(now_positional) >= len(positional)
        and all(map(same, positional, now_positional))
        and all(any(same(before, after) for after in rest) for before in keywords)
        and all(default is not None or (name, None) in keywords for name, default in rest)
    )


def broken(record, lines):
    now = {line.split("(")[0]: line for line in lines}
    return [old for old in record if old.split("(")[0] not in now or not keeps(old, now[old.split("(")[0]])]


@cache
def today():
    return [*names(rj), *commands()]


@pytest.mark.parametrize("record", [RELEASED, RECORD], ids=lambda path: path.stem)
def test_nothing_recorded_has_gone(record):
    assert not broken(record.read_text().splitlines(), today())


def test_every_name_is_recorded():
    assert {line.split("(")[0] for line in today()} == {
        line.split("(")[0] for line in RECORD.read_text().splitlines()
    }


@pytest.mark.parametrize(
    ("new", "is_kept"),
    [
        ("f(a, b=1, *, c=2, d=None)", True),
        ("f(a=None, b=1, d=0, *, c=2)", True),
        ("f(a, b=1, c=2)", True),
        ("f(a, b=1, *, c=2, d)", False),
        ("f(a, d=0, b=1, *, c=2)", False),
        ("f(a, *, b=1, c=2)", False),
        ("f(a, b=1, *, c=3)", False),
        ("f(a, b, *, c=2)", False),
        ("f(a, b=1)", False),
        ("g(a, b=1, *, c=2)", False),
    ],
)
def test_a_signature_may_only_gain_optional_parameters(new, is_kept):
    assert (not broken(["f(a, b=1, *, c=2)"], [new])) == is_kept


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in today()))
