"""The design: who may import whom, and one definition of each setting."""

import ast
import inspect
import re
from importlib.util import resolve_name
from pathlib import Path

import pytest

import htetlib as ht
from htetlib.base.settings import settings_of
from htetlib.interface.options import Options, Selection

ROOT = Path(ht.__file__).parent
ENGINE = {"base", "fock", "solver", "interface"}
CORE = ENGINE | {"display", "core"}
MAY_IMPORT = {
    "base": set(),
    "display": {"base"},
    "fock": {"base"},
    "solver": {"base"},
    "interface": ENGINE,
    "matching": {"base", "interface"},
    "phi4": ENGINE | {"matching"},
    "schwinger": ENGINE,
    "core": CORE,
    "analysis": CORE,
    "scans": CORE,
    "cli": CORE | {"analysis", "scans", "top"},
    "top": CORE | {"phi4", "schwinger", "matching", "analysis", "scans", "cli"},
}
# The only files above the interface that know a theory: the list of them, the powers of the field that a
# basis offers, and what is for φ⁴ alone.
KNOW_A_THEORY = {
    "htetlib._theory": {"phi4", "schwinger"},
    "htetlib._basis": {"phi4", "matching"},
    "htetlib.integrals": {"matching"},
    "htetlib.analysis.volume": {"phi4"},
}


def layer(module):
    name = (module.split(".") + ["__init__"])[1]
    if name.startswith("__"):
        return "top"
    return name if name in MAY_IMPORT else "core"


def test_imports_run_one_way():
    for path in ROOT.rglob("*.py"):
        module = ".".join(path.relative_to(ROOT.parent).with_suffix("").parts)
        allowed = MAY_IMPORT[layer(module)] | {layer(module)} | KNOW_A_THEORY.get(module, set())
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                other = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
                assert layer(other) in allowed, f"{module} imports {other}"


def test_the_book_and_the_benchmarks_use_public_names():
    here = Path(__file__).parent.parent
    for path in [*here.glob("book/[0-9]*.md"), *here.glob("book/*.py"), *here.glob("benchmarks/*.py")]:
        text = path.read_text(encoding="utf-8")
        assert set(re.findall(r"\b(?:ht|htetlib)\.(\w+)", text)) <= {*ht.__all__, "__version__"}, path
        assert not re.search(r"[\w)\]]\._[a-z]", text), path


@pytest.mark.parametrize(
    "function", [ht.spectrum, ht.scan, ht.Basis.hamiltonian, ht.corrections, ht.extrapolate]
)
def test_signatures_follow_the_settings(function):
    given = {name: own.default for name, own in inspect.signature(function).parameters.items()}
    every = settings_of(Options) | settings_of(Selection)
    defaults = {name: own.default for name, own in every.items() if not own.required}
    if function in (ht.spectrum, ht.scan):
        assert given.keys() >= defaults.keys()
    if function is ht.extrapolate:
        defaults["levels"] = 2
    assert all(given[name] == defaults[name] for name in given.keys() & defaults.keys())
