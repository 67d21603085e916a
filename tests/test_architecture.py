import ast
from collections import Counter
from pathlib import Path

import networkx as nx

import reljax

PACKAGE = Path(reljax.__file__).parent
# Each may import only those before it.
LAYERS = [
    "_types",
    "_graph",
    "_estimate",
    "_structure",
    "_kernels",
    "_criteria",
    "_formats",
    "_runs",
    "_methods",
    "_engine",
    "_questions",
    "_plans",
    "generators",
    "chip_firing",
    "theory",
    "plot",
    "_cli",
    "__main__",
    "__init__",
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, path
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_one_way():
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).with_suffix("").parts[0]
        used = {name.split(".")[1] for name in imports(path) if name.startswith("reljax.")}
        assert used <= set(LAYERS[: LAYERS.index(layer) + 1]), path


def test_host_combinatorics_uses_no_jax():
    for folder in ("_structure", "_questions/outages/search"):
        names = {name.split(".")[0] for path in (PACKAGE / folder).rglob("*.py") for name in imports(path)}
        assert "numpy" in names and "jax" not in names


def test_no_modules_import_each_other_in_a_cycle():
    """Imports inside a function count, and so do those for the type checker."""
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
        for path in PACKAGE.rglob("*.py")
    }
    uses = nx.DiGraph()
    for module, path in paths.items():
        for name in imports(path):
            # A name is that of a module, or of something inside one.
            used = name if name in paths else name.rpartition(".")[0]
            if used in paths:
                uses.add_edge(module, used)
    assert uses.has_edge("reljax._engine.scheduler", "reljax._engine.question")
    assert [sorted(cycle) for cycle in nx.strongly_connected_components(uses) if len(cycle) > 1] == []


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for path in PACKAGE.rglob("*.py")
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.ClassDef)
    )
    assert names["Graph"] == 1
    assert [name for name, count in names.items() if count > 1] == []
