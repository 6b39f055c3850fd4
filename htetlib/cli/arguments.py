"""The command's arguments. Those of the theories, the options and the selection come from their settings."""

import re
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, RawDescriptionHelpFormatter
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any, NamedTuple, NoReturn

from .. import __version__
from ..base.settings import Setting, settings_of
from ..interface.options import Options, Selection
from ..scans.columns import OWN, THEORY
from ..scans.grid import MOST_POINTS

Converter = Callable[[str], object]


class Command(NamedTuple):
    summary: str
    example: str


COMMANDS = {
    "spectrum": Command(
        "the lowest levels at one cutoff",
        "htet spectrum --lam-over-4pi 1 --L 10 --emax 20 --scheme nnloc",
    ),
    "extrapolate": Command(
        "the levels at infinite cutoff, with errors",
        "htet extrapolate --lam-over-4pi 1 --L 10 --emax 26",
    ),
    "infinite-volume": Command(
        "the mass and the vacuum energy of phi^4 on the line, with errors; the coupling may be a list",
        "htet infinite-volume --g4 1,2",
    ),
    "scan": Command(
        "a grid of spectra that can resume; numbers may be lists and ranges, as in 8,10:24:0.5",
        "htet scan --lam-over-4pi 1,3 --L 10 --emax 10:24 --scheme raw,nnloc --levels 3 --out scan.csv",
    ),
    "plot": Command(
        "a level from a scan file, one panel for each theory",
        "htet plot scan.csv --level 1 --out gap.png",
    ),
}
# The first setting of each theory. Giving it, in any of its units, chooses that theory.
COUPLINGS = {theory: next(iter(own.values())) for theory, own in OWN.items()}


class Parser(ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(formatter_class=RawDescriptionHelpFormatter, allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # also -1e-3 and -0.5:0.5

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"htet: error: {message}\n")


class _Range(NamedTuple):
    first: Decimal
    step: Decimal
    length: int


def _range(item: str) -> _Range:
    """Of "first", "first:last" or "first:last:step"."""
    parts = item.split(":")
    if len(parts) == 1:
        parts.append(item)
    if len(parts) == 2:
        parts.append("1")
    try:
        first, last, step = map(Decimal, parts)
        if step > 0 and last >= first:
            return _Range(first, step, length=int((last - first) / step) + 1)
    except (ArithmeticError, ValueError):
        pass
    raise ArgumentTypeError(f"{item!r} is not a finite number or a rising range such as 10:24:0.5")


def numbers(text: str) -> list[float]:
    """Numbers and ranges between commas. Steps are added in decimal, so 0.1:0.3:0.1 ends at 0.3."""
    found: list[float] = []
    for item in text.split(","):
        own = _range(item)
        if len(found) + own.length > MOST_POINTS:
            raise ArgumentTypeError(f"a scan takes at most {MOST_POINTS:,} points, and {item!r} adds more")
        found += [float(own.first + i * own.step) for i in range(own.length)]
    return found


def integers(text: str) -> list[int]:
    found = numbers(text)
    if not all(value.is_integer() for value in found):
        raise ArgumentTypeError(f"{text!r} must hold whole numbers only")
    return list(map(int, found))


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _described(own: Setting) -> str:
    return own.about if own.required or own.default is None else f"{own.about}, default {own.default}"


def _add_couplings(command: ArgumentParser, couplings: Iterable[Setting], number: Converter) -> None:
    one_of = command.add_mutually_exclusive_group(required=True)
    for own in couplings:
        one_of.add_argument(flag_of(own.name), type=number, metavar="X", help=own.about)
        for unit in own.units:
            one_of.add_argument(
                flag_of(unit.name), type=number, metavar="X", help=f"{own.about}, as {unit.meaning}"
            )


def _add_theories(command: ArgumentParser, number: Converter) -> None:
    """A flag that is left out is None, so that one of another theory can be told from a default."""
    _add_couplings(command, COUPLINGS.values(), number)
    for own in THEORY.values():
        if own not in COUPLINGS.values():
            kind = number if own.kind is float else own.kind
            command.add_argument(flag_of(own.name), type=kind, required=own.required, help=_described(own))


def _add_option(command: ArgumentParser, own: Setting, kind: Converter | None = None) -> None:
    if own.kind is bool and own.default:
        command.add_argument(
            flag_of(f"no_{own.name}"), dest=own.name, action="store_false", help=f"leave out {own.about}"
        )
    elif own.kind is bool:
        command.add_argument(flag_of(own.name), action="store_true", help=own.about)
    else:
        command.add_argument(
            flag_of(own.name),
            type=kind or own.kind,
            required=own.required,
            default=None if own.required else own.default,
            help=_described(own),
        )


def _add_output(command: ArgumentParser) -> None:
    command.add_argument("--json", action="store_true", help="print JSON, with every digit")
    command.add_argument("--progress", action=BooleanOptionalAction, help="default: on in a terminal")


def _add_levels(command: ArgumentParser, name: str) -> None:
    """For the three commands that give levels."""
    number = numbers if name == "scan" else float
    _add_theories(command, number)
    cutoff = "the highest cutoff" if name == "extrapolate" else "the cutoff"
    command.add_argument("--emax", type=number, required=True, help=cutoff)
    options = settings_of(Selection)
    if name == "extrapolate":
        options["levels"] = options["levels"]._replace(default=2)
        del options["accuracy"]
    else:
        options |= settings_of(Options)
    for own in options.values():
        _add_option(command, own, integers if name == "scan" and own.name == "momentum" else None)
    if name == "scan":
        command.add_argument("--out", help="the CSV file to write or resume; without it, print the table")
        command.add_argument(
            "--scheduler", metavar="ADDRESS", help="a Dask scheduler: its address, or its .json file"
        )
    command.add_argument(
        "--dry-run", action="store_true", help="check the input, print sizes and memory, and stop"
    )
    _add_output(command)


def _add_infinite_volume(command: ArgumentParser) -> None:
    _add_couplings(command, [THEORY["lam"]], numbers)
    _add_option(command, THEORY["m"])
    command.add_argument(
        "--effort", type=float, default=1.0, help="0.1 to 100: buys precision with time, default 1"
    )
    _add_output(command)


def _add_plot(command: ArgumentParser) -> None:
    add = command.add_argument
    add("file", help="a scan file")
    add("--level", type=int, default=1, help="default 1")
    add(
        "--x",
        help="the column along the axis, or g4 or lam-over-4pi; default: emax, or the first that varies",
    )
    add("--quantity", choices=("gap", "energy"), help="default: the gap, or the energy of level 0")
    add("--out", required=True, help="the picture: .png, .pdf or .svg")


def parser() -> Parser:
    top = Parser(
        prog="htet",
        description="Hamiltonian truncation in two dimensions.",
        epilog="examples:\n  " + "\n  ".join(own.example for own in COMMANDS.values()),
    )
    top.add_argument("--version", action="version", version=f"htet {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, own in COMMANDS.items():
        command = commands.add_parser(
            name, help=own.summary, description=own.summary, epilog=f"example:\n  {own.example}"
        )
        if name == "plot":
            _add_plot(command)
        elif name == "infinite-volume":
            _add_infinite_volume(command)
        else:
            _add_levels(command, name)
    return top
