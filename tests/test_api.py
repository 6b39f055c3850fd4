"""The API page: it describes every argument, and each of its examples runs when pasted."""

import doctest
import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import htetlib as ht

PAGE = (Path(__file__).parent.parent / "book" / "api.md").read_text(encoding="utf-8")
RESULTS = ht.Spectrum, ht.Extrapolation, ht.InfiniteVolume  # which no user constructs


def documented():
    for name in ht.integrals.__all__:
        yield f"integrals.{name}", getattr(ht.integrals, name)
    for name in sorted(set(ht.__all__) - {"integrals"}):
        public = getattr(ht, name)
        yield name, public
        for member, method in vars(public).items():
            if not member.startswith("_") and inspect.isfunction(method) and method.__doc__:
                yield f"{name}.{member}", method


DOCUMENTED = dict(documented())


def test_the_page_has_every_public_name():
    assert set(ht.__all__) <= set(re.findall(r"auto\w+:: (?:htetlib\.)?(\w+)", PAGE))


@pytest.mark.parametrize("name", [name for name in DOCUMENTED if not name.endswith(("Error", "Warning"))])
def test_every_argument_is_described(name):
    public = DOCUMENTED[name]
    text = inspect.getdoc(public)
    listed = re.findall(r"^(\w[\w, ]*)\n    \S", text, re.MULTILINE)
    described = {*", ".join(listed).split(", "), *re.findall(r"`(\w+)`", text), "self"}
    assert public in RESULTS or set(inspect.signature(public).parameters) <= described


@pytest.mark.parametrize("name", [name for name, public in DOCUMENTED.items() if ">>>" in public.__doc__])
def test_each_example_runs_in_an_empty_namespace(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    example = doctest.DocTestParser().get_doctest(DOCUMENTED[name].__doc__, namespace, name, None, None)
    failed, tried = doctest.DocTestRunner().run(example)
    plt.close("all")
    assert tried and not failed
