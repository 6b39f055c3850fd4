"""The design: who may import whom, and one definition of each setting."""

import ast
import inspect
import re
from collections import Counter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import htetlib as ht
from htetlib._interface import Options, Selection
from htetlib.base.settings import settings_of

ROOT = Path(ht.__file__).parent
ENGINE = {"base", "fock", "solver"}
CORE = ENGINE | {"display", "core"}
MAY_IMPORT = {
    "base": set(),
    "display": {"base"},
    "fock": {"base", "solver"},
    "solver": {"base"},
    "core": CORE,
    "matching": {"base", "core"},
    "phi4": CORE | {"matching"},
    "schwinger": CORE,
    "torus": CORE - {"fock"},
    "analysis": CORE - {"fock"},
    "scans": CORE - {"fock"} | {"analysis"},
    "cli": CORE - {"fock"} | {"analysis", "scans", "top"},
    "top": CORE | {"phi4", "schwinger", "torus", "matching", "analysis", "scans", "cli"},
}
# The only other files that know a theory: the powers of the field that a basis offers, and what is for φ⁴ on
# a circle alone.
KNOW_A_THEORY = {
    "htetlib._basis": {"phi4", "matching"},
    "htetlib.integrals": {"matching"},
    "htetlib.analysis.volume": {"phi4", "fock"},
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


def test_no_two_classes_have_one_name():
    """Beside confusing a reader, numba takes two named tuples of one name for one type, and slows down."""
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in ROOT.rglob("*.py")]
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert not [name for name, count in names.items() if count > 1]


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
