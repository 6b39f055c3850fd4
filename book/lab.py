"""Copy the chapters to the folder lab/, as notebooks whose text JupyterLab can show.

The book's markup for citations, numbers, equations and solutions becomes plain Markdown. A file that its
reader has changed is left alone. As an extension of Sphinx, this writes the same notebooks for the site.
"""

import ast
import hashlib
import json
import re
from pathlib import Path
from typing import NamedTuple

import jupytext
import nbformat
from pybtex.database import parse_file

BOOK = Path(__file__).parent
CHAPTERS = sorted(BOOK.glob("[0-9]*.md"))
LAB = BOOK.parent / "lab"
DOWNLOADS = BOOK.parent / "_build" / "notebooks"
COMPANIONS = "common.py", "diagrams.py", "ising.py", "critical_phi4.json", "duality.json"
NOTE = (
    "> The outputs below and the numbers in the text are those of the book's own parameters. To compute your "
    "own, change the first cell and choose *Run → Run All Cells*. The new numbers then appear below each "
    "cell. This notebook needs htetlib, and {files} in its folder."
)


class Labels(NamedTuple):
    """What the book's references stand for."""

    works: dict
    equations: dict
    figures: dict


def numbered(pattern):
    """The labels that match, as {label: "chapter.number"}."""
    numbers = {}
    for chapter in CHAPTERS:
        labels = re.findall(pattern, chapter.read_text(encoding="utf-8"))
        numbers |= {label: f"{int(chapter.name[:2])}.{n}" for n, label in enumerate(labels, 1)}
    return numbers


def quoted_numbers(notebook):
    numbers = {}
    for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
        name = output.get("metadata", {}).get("scrapbook", {}).get("name")
        text = output.get("data", {}).get("application/papermill.record/text/plain", "")
        if name and text.startswith("'"):
            numbers[name] = ast.literal_eval(text)
    return numbers


def citation(entry, paragraph):
    """The year, after the authors unless the paragraph has named them already."""
    names = [" ".join(person.last_names) for person in entry.persons["author"]]
    authors = " and ".join(names) if len(names) <= 2 else f"{names[0]} et al."
    year = entry.fields["year"]
    text = year if names[0] in paragraph else f"{authors} {year}"
    return f"[{text}](https://arxiv.org/abs/{entry.fields['eprint']})" if "eprint" in entry.fields else text


def target(match):
    """A chapter is a notebook here, and any other page is in the book's folder."""
    page = match[1]
    return f"]({page}.ipynb)" if page[0].isdigit() else f"](../book/{page}.md)"


def note(match):
    files = re.findall(r"\{download\}`([\w.]+)`", match[0])
    return NOTE.format(files=", ".join(f"`{name}`" for name in files))


def plain(text, numbers, labels):
    def cited(match):
        paragraph = match.string[: match.start()].rpartition("\n\n")[2]
        return "(" + "; ".join(citation(labels.works[key], paragraph) for key in match[1].split(",")) + ")"

    rules = {
        r"To run this chapter.*\nIt calls .*": note,
        r"\{glue:text\}`(\w+)`": lambda match: numbers[match[1]],
        r"\{cite\}`(.*?)`": cited,
        r"\n\$\$ \(([\w-]+)\)": lambda match: f"\n\\tag{{{labels.equations[match[1]]}}}\n$$",
        r"\{eq\}`(.*?)`": lambda match: f"eq. ({labels.equations[match[1]]})",
        r"\{numref\}`(.*?)`": lambda match: f"Fig. {labels.figures[match[1]]}",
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


def plain_cells(chapter, labels):
    stored = nbformat.read(chapter.with_suffix(".ipynb"), as_version=4)
    numbers = quoted_numbers(stored)
    outputs = {cell.source: cell.outputs for cell in stored.cells if cell.cell_type == "code"}
    cells = []
    for cell in jupytext.read(chapter).cells:
        if cell.cell_type == "markdown":
            cells.append(nbformat.v4.new_markdown_cell(plain(cell.source, numbers, labels)))
        elif "hide-cell" in cell.metadata.get("tags", ()):
            # The code of a solution goes inside it as text, so that running all cells gives no answer away.
            solution = cells[-1].source.removesuffix("</details>")
            code = f"```python\n{cell.source}\n```"
            cells[-1].source = f"{solution}To check it, run this in a new cell:\n\n{code}\n\n</details>"
        else:
            shown = [
                out for out in outputs.get(cell.source, ()) if "scrapbook" not in out.get("metadata", ())
            ]
            cells.append(nbformat.v4.new_code_cell(cell.source, outputs=shown))
        if figure := cell.metadata.get("mystnb", {}).get("figure"):
            caption = f"**Fig. {labels.figures[figure['name']]}.** *{figure['caption']}*"
            cells.append(nbformat.v4.new_markdown_cell(caption))
    return cells


def notebooks():
    """The text of each, by its file name."""
    works = parse_file(BOOK / "references.bib").entries
    labels = Labels(works, numbered(r"\n\$\$ \(([\w-]+)\)"), numbered(r"\n    name: (fig-[\w-]+)"))
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    for chapter in CHAPTERS:
        cells = plain_cells(chapter, labels)
        for number, cell in enumerate(cells):
            cell.id = f"cell-{number}"  # so that the same chapter always gives the same text
        notebook = nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})
        yield f"{chapter.stem}.ipynb", nbformat.writes(notebook)


def digest(content):
    return hashlib.sha256(content).hexdigest()


def copy_to(folder):
    """Write each file that is missing or unchanged. Return a message for each outdated one."""
    files = {name: text.encode() for name, text in notebooks()}
    files |= {name: (BOOK / name).read_bytes() for name in COMPANIONS}
    folder.mkdir(exist_ok=True)
    record = folder / ".copied.json"  # the digest of each file as it was written
    copied = json.loads(record.read_text(encoding="utf-8")) if record.exists() else {}
    messages = []
    for name, content in files.items():
        path = folder / name
        if not path.exists() or digest(path.read_bytes()) in (copied.get(name), digest(content)):
            path.write_bytes(content)
            copied[name] = digest(content)
        elif copied.get(name) != digest(content):
            messages.append(f"{path} is kept, but is out of date. Rename or delete it to get the book's.")
    for path in sorted(folder.glob("[0-9][0-9]_*.ipynb")):
        if path.name not in files:
            messages.append(f"{path} is kept, but no chapter has that name now.")
    record.write_text(json.dumps(copied, indent=1), encoding="utf-8")
    return messages


def write_downloads(app):
    DOWNLOADS.mkdir(parents=True, exist_ok=True)
    for name, text in notebooks():
        (DOWNLOADS / name).write_text(text, encoding="utf-8")


def setup(app):
    app.connect("builder-inited", write_downloads)
    return {"parallel_read_safe": True}


if __name__ == "__main__":
    for message in copy_to(LAB):
        print(message)
