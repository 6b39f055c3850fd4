"""Copy the chapters to the folder lab/, as notebooks whose text JupyterLab can show.

The book's markup for citations, numbers, equations and solutions becomes plain Markdown. A notebook that is
there already is left alone, as its reader may have changed it.
"""

import ast
import re
import shutil
from pathlib import Path

import jupytext
import nbformat
from pybtex.database import parse_file

BOOK = Path(__file__).parent
LAB = BOOK.parent / "lab"
NOTE = (
    "> The numbers in the text are those of the book's own parameters. If you change a parameter, read the "
    "new ones below each cell."
)


def quoted_numbers(notebook):
    found = {}
    for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
        name = output.get("metadata", {}).get("scrapbook", {}).get("name")
        text = output.get("data", {}).get("application/papermill.record/text/plain", "")
        if name and text.startswith("'"):
            found[name] = ast.literal_eval(text)
    return found


def citation(entry):
    names = [" ".join(person.last_names) for person in entry.persons["author"]]
    authors = " and ".join(names) if len(names) <= 2 else f"{names[0]} et al."
    text = f"{authors} {entry.fields['year']}"
    return f"[{text}](https://arxiv.org/abs/{entry.fields['eprint']})" if "eprint" in entry.fields else text


def target(match):
    """A chapter is a notebook here, and any other page is in the book's folder."""
    page = match[1]
    return f"]({page}.ipynb)" if page[0].isdigit() else f"](../book/{page}.md)"


def plain(text, numbers, works, equations):
    def cited(match):
        return "(" + "; ".join(citation(works[key]) for key in match[1].split(",")) + ")"

    rules = {
        r"To run this chapter.*\nIt calls .*": NOTE,
        r"\{glue:text\}`(\w+)`": lambda match: numbers[match[1]],
        r"\{cite\}`(.*?)`": cited,
        r"\n\$\$ \(([\w-]+)\)": lambda match: f"\n\\tag{{{equations[match[1]]}}}\n$$",
        r"\{eq\}`(.*?)`": lambda match: f"eq. ({equations[match[1]]})",
        r"\{numref\}`.*?`": "the figure",
        r"\]\((\w+)\.md[^)]*\)": target,
        r"```\{include\} (\S+)\n```": lambda match: (BOOK / match[1]).read_text(encoding="utf-8"),
        r"(?s)```\{admonition\} Solution\n:class: dropdown\n(.*?)```": (
            r"<details><summary>Solution</summary>\n\1\n</details>"
        ),
        r"(?s)```\{(note|warning)\}\n(.*?)```": lambda match: f"**{match[1].title()}.** {match[2]}",
    }
    for pattern, replacement in rules.items():
        text = re.sub(pattern, replacement, text)
    return text


def notebooks():
    """Each by its file name."""
    chapters = sorted(BOOK.glob("[0-9]*.md"))
    works = parse_file(BOOK / "references.bib").entries
    equations = {}
    for chapter in chapters:
        labels = re.findall(r"\n\$\$ \(([\w-]+)\)", chapter.read_text(encoding="utf-8"))
        equations |= {label: f"{int(chapter.name[:2])}.{n}" for n, label in enumerate(labels, 1)}

    for chapter in chapters:
        notebook = jupytext.read(chapter)
        numbers = quoted_numbers(nbformat.read(chapter.with_suffix(".ipynb"), as_version=4))
        cells = []
        for cell in notebook.cells:
            cells.append(cell)
            if cell.cell_type == "markdown":
                cell.source = plain(cell.source, numbers, works, equations)
            elif "hide-cell" in cell.metadata.get("tags", ()):  # the code of a solution
                cell.metadata["jupyter"] = {"source_hidden": True}
            if caption := cell.metadata.get("mystnb", {}).get("figure", {}).get("caption"):
                cells.append(nbformat.v4.new_markdown_cell(f"*{caption}*"))
        metadata = {"kernelspec": notebook.metadata["kernelspec"]}
        yield f"{chapter.stem}.ipynb", nbformat.v4.new_notebook(cells=cells, metadata=metadata)


if __name__ == "__main__":
    LAB.mkdir(exist_ok=True)
    for name in "common.py", "diagrams.py", "ising.py", "critical_phi4.json":
        shutil.copy(BOOK / name, LAB)
    for name, notebook in notebooks():
        if not (LAB / name).exists():
            nbformat.write(notebook, LAB / name)
