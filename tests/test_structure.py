"""The rules of docs/architecture.md that a program can check."""

import ast
from collections import Counter
from graphlib import TopologicalSorter

import pytest
from helpers import ROOT

PACKAGE = ROOT / "fakepta_gwb"
FILES = sorted(path for path in PACKAGE.rglob("*.py"))
FLOORS = [
    "_checks _fakepta _version constants errors limits protocols pulsar_names spectrum transfer",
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


def module_name(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts)


MODULES = {module_name(path): path for path in FILES}


def imports_of(module):
    """The package's modules that one imports, anywhere in its text and for any purpose."""
    found = set()
    for node in nodes(MODULES[module]):
        if not (isinstance(node, ast.ImportFrom) and node.level):
            continue
        base = module.split(".")[: -node.level] + (node.module.split(".") if node.module else [])
        for alias in node.names:
            guesses = [
                [*base, alias.name],
                [*base, alias.name, "__init__"],
                base,
                [*base, "__init__"],
            ]
            found.add(next(name for name in map(".".join, guesses) if name in MODULES))
    return found


def test_a_floor_imports_only_from_those_below():
    def floor(module):
        return FLOOR[module.partition(".")[0]]

    upward = [(a, b) for a in MODULES for b in imports_of(a) if floor(b) > floor(a)]
    assert upward == []


def test_no_modules_import_each_other():
    order = TopologicalSorter({module: imports_of(module) for module in MODULES})
    assert len(list(order.static_order())) == len(MODULES)  # a circle raises CycleError


def test_no_two_files_have_one_name():
    names = Counter(path.name for path in FILES if path.name != "__init__.py")
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("path", FILES, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_no_module_reaches_into_another(path):
    attributes = [node for node in nodes(path) if isinstance(node, ast.Attribute)]
    own = {a.attr for a in attributes if isinstance(a.value, ast.Name) and a.value.id == "self"}
    own |= {node.name for node in nodes(path) if isinstance(node, ast.FunctionDef)}
    imported = {a.name for n in nodes(path) if isinstance(n, ast.ImportFrom) for a in n.names}
    used = {a.attr for a in attributes} | imported
    private = {name for name in used if name.startswith("_") and not name.startswith("__")}
    if path.name in ("pta_terms.py", "pta_white.py"):  # enterprise has no public way in
        private &= imported
    assert private - own <= {"_checks", "_old_names", "_negative_number_matcher"}
    if path.name != "state.py":
        assert not used & {"signal_model", "stored_delays", "stored_dms", "white_model"}
