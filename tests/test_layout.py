"""The design: who may import whom, and one definition of each setting."""

import ast
import inspect
import re
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import htetlib as ht
from htetlib.base.settings import settings_of
from htetlib.core.model import Options, Selection

ROOT = Path(ht.__file__).parent
CORE = {"base", "solver", "core"}
MAY_IMPORT = {
    "base": set(),
    "solver": {"base"},
    "core": CORE,
    "circle": CORE,
    "analysis": CORE,
    "phi4": CORE | {"circle", "analysis"},
    "potential": CORE | {"circle"},
    "schwinger": CORE | {"circle"},
    "torus": CORE,
    "scans": CORE | {"analysis"},
    "cli": CORE | {"analysis", "scans", "phi4"},
}
MAY_IMPORT["top"] = set(MAY_IMPORT)
TREES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): ast.parse(path.read_text(encoding="utf-8"))
    for path in ROOT.rglob("*.py")
}


def imported(module, tree):
    """The modules of the library that a part of this module imports."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and (node.level or node.module.startswith("htetlib")):
            other = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            for name in node.names:
                yield f"{other}.{name.name}" if f"{other}.{name.name}" in TREES else other


def layer(module):
    name = (module.split(".") + ["__init__"])[1]
    return name if name in MAY_IMPORT else "top"


def test_imports_run_one_way():
    graph = {module: set(imported(module, tree)) for module, tree in TREES.items()}
    for module, others in graph.items():
        assert set(map(layer, others)) <= MAY_IMPORT[layer(module)] | {layer(module)}, module
    TopologicalSorter(graph).prepare()  # raises on a cycle


def test_no_function_imports_the_library():
    for module, tree in TREES.items():
        functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
        assert not [other for function in functions for other in imported(module, function)], module


def test_the_library_stays_small():
    assert len(TREES) <= 88 and len(list(ROOT.glob("*.py"))) <= 4


def test_a_theory_holds_nothing_private():
    theories = [kind for kind in vars(ht).values() if isinstance(kind, type) and issubclass(kind, ht.Theory)]
    private = {name for kind in theories for name in dir(kind) if re.match("_[a-z]", name)}
    assert private == {"_abc_impl"}


def test_no_two_classes_have_one_name():
    """Beside confusing a reader, numba takes two named tuples of one name for one type, and slows down."""
    names = Counter(
        node.name for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef)
    )
    assert not [name for name, count in names.items() if count > 1]


def test_the_book_and_the_benchmarks_use_public_names():
    here = Path(__file__).parent.parent
    for path in [*here.glob("book/[0-9]*.md"), *here.glob("book/*.py"), *here.glob("benchmarks/*.py")]:
        text = re.sub(r"mock\.patch\(.*", "", path.read_text(encoding="utf-8"))  # a budget varies a constant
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
