"""The design: who may import whom, and one definition of each setting."""

import ast
import inspect
import re
from dataclasses import MISSING, fields
from importlib.util import resolve_name
from pathlib import Path

import pytest

import htetlib as ht
from htetlib._levels import Selection
from htetlib.matching.schemes import Options

ROOT = Path(ht.__file__).parent
CORE = {"base", "display", "fock", "solver", "theory", "matching", "core"}
MAY_IMPORT = {
    "base": set(),
    "display": {"base"},
    "fock": {"base"},
    "solver": {"base"},
    "theory": {"base"},
    "matching": {"base", "theory"},
    "core": CORE,
    "analysis": CORE,
    "scans": CORE,
    "cli": CORE | {"analysis", "scans", "top"},
    "top": CORE | {"analysis", "scans", "cli"},
}


def layer(module):
    name = (module.split(".") + ["__init__"])[1]
    return "top" if name.startswith("__") else name.strip("_") if name.strip("_") in MAY_IMPORT else "core"


def test_imports_run_one_way():
    for path in ROOT.rglob("*.py"):
        module, text = ".".join(path.relative_to(ROOT.parent).with_suffix("").parts), path.read_text()
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.ImportFrom) and node.level:
                other = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
                assert layer(other) in MAY_IMPORT[layer(module)] | {layer(module)}, (
                    f"{module} imports {other}"
                )
        assert "@kernel" not in text or layer(module) == "fock"  # the kernel cache watches that folder


def test_the_book_and_the_benchmarks_use_public_names():
    here = Path(__file__).parent.parent
    for path in [*here.glob("book/[0-9]*.md"), *here.glob("book/*.py"), *here.glob("benchmarks/*.py")]:
        used = re.findall(r"\b(?:ht|htetlib)\.(\w+)", path.read_text())
        assert set(used) <= {*ht.__all__, "__version__"} and not re.search(
            r"[\w)\]]\._[a-z]", path.read_text()
        ), path


@pytest.mark.parametrize(
    "function", [ht.spectrum, ht.scan, ht.Basis.hamiltonian, ht.corrections, ht.extrapolate]
)
def test_signatures_follow_the_settings(function):
    given = {name: own.default for name, own in inspect.signature(function).parameters.items()}
    settings = {
        own.name: own.default for own in (*fields(Options), *fields(Selection)) if own.default is not MISSING
    }
    if function in (ht.spectrum, ht.scan):
        assert given.keys() >= settings.keys()
    settings["levels"] = 2 if function is ht.extrapolate else settings["levels"]
    assert all(given[name] == settings[name] for name in given.keys() & settings.keys())
