"""nbval sees only the .ipynb files, and passes one that was never run. This closes both gaps."""

import doctest
import re
import runpy
import sys

import jupytext
import lab
import matplotlib
import nbformat
import numpy as np
import pytest
from run import BOOK, CHAPTERS

from htetlib.base import display
from htetlib.core.model import SCHEMES


@pytest.mark.parametrize("chapter", CHAPTERS, ids=lambda path: path.stem)
def test_notebook_matches_its_chapter(chapter):
    text, stored = jupytext.read(chapter).cells, jupytext.read(chapter.with_suffix(".ipynb")).cells
    assert [cell.source for cell in text] == [cell.source for cell in stored], "run `make refresh`"
    code = [cell for cell in stored if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1)), "run `make refresh`"
    assert ["parameters" in cell.metadata.get("tags", ()) for cell in code] == [True] + [False] * (
        len(code) - 1
    )
    outputs = [output for cell in code for output in cell.outputs]
    assert not [output for output in outputs if output.get("name") == "stderr"]
    assert not [output for output in outputs if "the text expects" in output.get("text", "")]


def test_a_scheme_looks_the_same_in_the_book_and_in_the_library():
    with matplotlib.rc_context():
        style = runpy.run_path(BOOK / "common.py")["style"]
    assert all(style(scheme) == display.style(scheme) for scheme in SCHEMES)


@pytest.mark.parametrize("page", [BOOK / "index.md", BOOK.parent / "README.md"])
def test_the_first_example_prints_what_the_page_says(page):
    failed, tried = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert tried and not failed


def with_its_tables(page):
    text = page.read_text(encoding="utf-8")
    tables = re.findall(r"\{include\} (\S+)", text)
    text += "".join((BOOK / name).read_text(encoding="utf-8") for name in tables)
    return text.replace("&nbsp;", " ")


def numbers(text):
    return set(re.findall(r"−?\d+(?:[.,]\d+)*(?:\(\d+\))?", text))


def test_each_headline_figure_stands_on_the_page_that_it_links_to():
    readme = (BOOK.parent / "README.md").read_text(encoding="utf-8")
    section = readme.split("## Headline figures")[1].split("\n## ")[0]
    rows = re.findall(r"^\| \[.*?\]\((\S+)\).* \| (.*) \|$", section, re.MULTILINE)
    assert len(rows) == section.count("\n|") - 2 > 0
    for page, figures in rows:
        assert numbers(figures) and numbers(figures) <= numbers(with_its_tables(BOOK.parent / page)), figures


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lab, "DOWNLOADS", tmp_path_factory.mktemp("downloads"))
        lab.write_downloads(None)
        return lab.DOWNLOADS


@pytest.mark.parametrize("chapter", CHAPTERS, ids=lambda path: path.stem)
def test_a_download_has_its_figures_and_no_markup_or_answers(chapter, downloads):
    source = chapter.read_text(encoding="utf-8")
    assert f"<../_build/notebooks/{chapter.stem}.ipynb>" in source
    notebook = nbformat.read(downloads / f"{chapter.stem}.ipynb", as_version=4)
    nbformat.validate(notebook)
    text = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    assert not re.findall(r"\{[\w:]+\}`|```\{", text)
    assert all((downloads / name).exists() for name in re.findall(r"\]\((\d\w+\.\w+)", text))
    assert text.count("</details>") == text.count("<details>") == source.count("Solution\n")

    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert len(code) == source.count("```{code-cell}") - source.count("[hide-cell]")
    pictures = [output for cell in code for output in cell.outputs if "image/png" in output.get("data", ())]
    assert len(pictures) == source.count("name: fig-")
    needed = {name for name in lab.COMPANIONS if re.search(rf'(import|from) {name[:-3]}\b|"{name}"', source)}
    assert needed == set(re.findall(r"\{download\}`([\w.]+)`", source))


def test_the_lab_keeps_edits_and_tells_which_copy_is_out_of_date(tmp_path, monkeypatch):
    def copy(first, second):
        monkeypatch.setattr(lab, "notebooks", lambda: [("01_a.ipynb", first), ("02_b.ipynb", second)])
        return lab.copy_to(tmp_path)

    assert not copy("old", "old")
    for name in "common.py", "01_a.ipynb":
        (tmp_path / name).write_text("mine", encoding="utf-8")
    assert not copy("old", "old")
    (message,) = copy("new", "new")
    assert "01_a.ipynb is kept, but is out of date" in message
    kept = [
        (tmp_path / name).read_text(encoding="utf-8") for name in ("common.py", "01_a.ipynb", "02_b.ipynb")
    ]
    assert kept == ["mine", "mine", "new"]


@pytest.mark.parametrize(
    "spelling", [[10, 8, 12], (8, 10, 12, 8), range(8, 13, 2), {12, 8, 10}, np.array([12, 10, 8])], ids=repr
)
def test_a_parameter_may_have_any_spelling(spelling):
    with matplotlib.rc_context():
        increasing = runpy.run_path(BOOK / "common.py")["increasing"]
    assert increasing("cutoffs", spelling).tolist() == [8, 10, 12]
    with pytest.raises(ValueError, match="at least 4 different cutoffs"):
        increasing("cutoffs", spelling, least=4)


def respelled(value):
    if isinstance(value, dict):
        return {key: respelled(item) for key, item in reversed(value.items())}
    return np.asarray(value).tolist()[::-1] if isinstance(value, tuple | list | np.ndarray) else value


@pytest.mark.parametrize("quick", ["", "1"])
@pytest.mark.parametrize("chapter", CHAPTERS, ids=lambda path: path.stem)
def test_each_chapter_takes_its_parameters_as_lists_in_any_order(chapter, quick, monkeypatch):
    monkeypatch.setenv("HTET_QUICK", quick)
    monkeypatch.delitem(sys.modules, "common", raising=False)
    parameters, setup, *_ = (cell.source for cell in jupytext.read(chapter).cells if cell.cell_type == "code")
    usual = {}
    with matplotlib.rc_context():
        exec(parameters, usual)
        names = usual.keys() - {"__builtins__", "np"}
        other = usual | {name: respelled(usual[name]) for name in names}
        exec(setup, usual)
        exec(setup, other)
    for name in names - {"strong"}:  # which holds keywords
        assert repr(other[name]) == repr(usual[name]), name
