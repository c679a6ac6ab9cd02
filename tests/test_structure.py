"""The rules of docs/architecture.md that a program can check."""

import ast

import pytest
from helpers import ROOT

PACKAGE = ROOT / "fakepta_gwb"
FILES = sorted(path for path in PACKAGE.rglob("*.py"))
FLOORS = [
    "_checks _fakepta _version constants errors limits protocols spectrum transfer",
    "model",
    "sampling",
    "signals",
    "noise",
    "pulsars",
    "arrays inject simulation",
    "io analysis",
    "cli ensemble correlated_noises ephemeris fake_pta __init__ __main__ _old_names",
]
FLOOR = {name: floor for floor, names in enumerate(FLOORS) for name in names.split()}


def nodes(path):
    return ast.walk(ast.parse(path.read_text("utf-8")))


def test_a_floor_imports_only_from_those_below():
    upward = []
    for path in FILES:
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in (n for n in nodes(path) if isinstance(n, ast.ImportFrom) and n.level):
            base = [*parts[: -node.level], *(node.module or "").split(".")]
            targets = [base[0]] if base[0] else [alias.name for alias in node.names]
            upward += [(path.name, t) for t in targets if FLOOR.get(t, 0) > FLOOR[parts[0]]]
    assert upward == []


@pytest.mark.parametrize("path", FILES, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_no_module_reaches_into_another(path):
    attributes = [node for node in nodes(path) if isinstance(node, ast.Attribute)]
    own = {a.attr for a in attributes if isinstance(a.value, ast.Name) and a.value.id == "self"}
    own |= {node.name for node in nodes(path) if isinstance(node, ast.FunctionDef)}
    imported = {a.name for n in nodes(path) if isinstance(n, ast.ImportFrom) for a in n.names}
    used = {a.attr for a in attributes} | imported
    private = {name for name in used if name.startswith("_") and not name.startswith("__")}
    assert private - own <= {"_checks", "_old_names", "_negative_number_matcher"}
    if path.name != "state.py":
        assert not used & {"signal_model", "stored_delays", "stored_dms", "white_model"}
