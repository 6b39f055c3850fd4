"""nbval sees only the .ipynb files, and passes one that was never run. This closes both gaps."""

import doctest
import re
import runpy

import jupytext
import matplotlib
import pytest
from refresh import BOOK, CHAPTERS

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


def test_no_markup_of_the_book_is_left_in_the_notebooks_for_jupyterlab():
    notebooks = dict(runpy.run_path(BOOK / "lab.py")["notebooks"]())
    assert len(notebooks) == len(CHAPTERS)
    for name, notebook in notebooks.items():
        text = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
        assert not re.findall(r"\{[\w:]+\}`|```\{", text), name
        assert set(re.findall(r"\]\((\d\w+\.\w+)", text)) <= notebooks.keys()
