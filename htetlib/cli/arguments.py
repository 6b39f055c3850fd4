"""The command's arguments. Those of the theory, the options and the selection come from their fields."""

import math
import re
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, RawDescriptionHelpFormatter
from collections.abc import Iterable
from dataclasses import MISSING, Field, fields
from decimal import Decimal
from typing import Any, NoReturn

from .. import __version__
from .._levels import Selection
from ..matching.schemes import Options
from ..scans.columns import THEORY
from ..scans.run import MOST_POINTS

SUMMARIES = {
    "spectrum": "the lowest levels at one cutoff",
    "extrapolate": "the levels at infinite cutoff, with errors",
    "infinite-volume": "the mass and the vacuum energy on the line, with errors",
    "scan": "a grid of spectra that can resume; numbers may be lists and ranges, as in 8,10:24:0.5",
    "plot": "a level from a scan file, one panel for each theory",
}
EXAMPLES = {
    "spectrum": "htet spectrum --lam-over-4pi 1 --L 10 --emax 20 --scheme nnloc",
    "extrapolate": "htet extrapolate --lam-over-4pi 1 --L 10 --emax 26",
    "infinite-volume": "htet infinite-volume --g4 2",
    "scan": "htet scan --lam-over-4pi 1,3 --L 10 --emax 10:24 --scheme raw,nnloc --levels 3 --out scan.csv",
    "plot": "htet plot scan.csv --level 1 --out gap.png",
}
UNITS = {"lam": (1.0, "lambda"), "lam_over_4pi": (4 * math.pi, "lambda/4pi"), "g4": (24.0, "lambda/24")}


class Parser(ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(formatter_class=RawDescriptionHelpFormatter, allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # also -1e-3 and -0.5:0.5

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"htet: error: {message}\n")


def numbers(text: str) -> list[float]:
    """Numbers and ranges between commas. Steps are added in decimal, so 0.1:0.3:0.1 ends at 0.3."""
    found: list[float] = []
    for item in text.split(","):
        parts = item.split(":")
        try:
            first, last, step = map(Decimal, {1: [item, item, "1"], 2: [*parts, "1"]}.get(len(parts), parts))
            count = int((last - first) / step) + 1 if step > 0 and last >= first else 0
        except (ArithmeticError, ValueError):
            count = 0
        if not count:
            raise ArgumentTypeError(f"{item!r} is not a finite number or a rising range such as 10:24:0.5")
        if len(found) + count > MOST_POINTS:
            raise ArgumentTypeError(f"a scan takes at most {MOST_POINTS:,} points, and {item!r} adds more")
        found += [float(first + i * step) for i in range(count)]
    return found


def _add_settings(command: Any, settings: Iterable[Field[Any]], number: Any) -> None:
    add = command.add_argument
    for own in settings:
        flag, about, required = own.name.replace("_", "-"), own.metadata["about"], own.default is MISSING
        if own.name == "lam":
            one_of = command.add_mutually_exclusive_group(required=True).add_argument
            for name, (_, meaning) in UNITS.items():
                one_of(f"--{name.replace('_', '-')}", type=number, metavar="X", help=f"{about}, as {meaning}")
        elif own.type is bool and own.default:
            add(f"--no-{flag}", dest=own.name, action="store_false", help=f"leave out {about}")
        elif own.type is bool:
            add(f"--{flag}", action="store_true", help=about)
        else:
            kind = number if own.type is float else str if own.type is str else int
            default = None if required else own.default
            about += ", default %(default)s" * (default is not None)
            add(f"--{flag}", type=kind, required=required, default=default, help=about)


def _add_plot(command: Any) -> None:
    add = command.add_argument
    add("file", help="a scan file")
    add("--level", type=int, default=1, help="default 1")
    add("--x", help="the column along the axis; default: emax, or else the first that varies")
    add("--quantity", choices=("gap", "energy"), help="default: the gap, or the energy of level 0")
    add("--out", required=True, help="the picture: .png, .pdf or .svg")


def _add_computation(command: Any, name: str) -> None:
    add, number = command.add_argument, numbers if name == "scan" else float
    if name == "infinite-volume":
        _add_settings(command, [THEORY["lam"], THEORY["m"]], number)
        add("--effort", type=float, default=1.0, help="0.1 to 100: buys precision with time, default 1")
    else:
        _add_settings(command, THEORY.values(), number)
        add("--emax", type=number, required=True, help=f"the {'highest ' * (name == 'extrapolate')}cutoff")
        _add_settings(command, fields(Selection), number)
        add("--dry-run", action="store_true", help="check the input, print sizes and memory, and stop")
    if name == "extrapolate":
        command.set_defaults(levels=2)
    if name in ("spectrum", "scan"):
        _add_settings(command, fields(Options), number)
    if name == "scan":
        add("--out", help="the CSV file to write or resume; without it, print the table")
        add("--scheduler", metavar="ADDRESS", help="a Dask scheduler: its address, or its .json file")
    add("--json", action="store_true", help="print JSON, with every digit")
    add("--progress", action=BooleanOptionalAction, help="default: on in a terminal")


def parser() -> Parser:
    top = Parser(
        prog="htet", description="Hamiltonian truncation for two-dimensional lambda phi^4.",
        epilog="examples:\n  " + "\n  ".join(EXAMPLES.values()),
    )  # fmt: skip
    top.add_argument("--version", action="version", version=f"htet {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in SUMMARIES.items():
        epilog = f"example:\n  {EXAMPLES[name]}"
        command = commands.add_parser(name, help=summary, description=summary, epilog=epilog)
        if name == "plot":
            _add_plot(command)
        else:
            _add_computation(command, name)
    return top
