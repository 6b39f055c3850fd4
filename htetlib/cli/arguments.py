"""The command's arguments. Those of the theories, the options and the selection come from their settings."""

import importlib
import inspect
import math
import os
import re
import sys
from argparse import (
    ArgumentError,
    ArgumentParser,
    ArgumentTypeError,
    BooleanOptionalAction,
    Namespace,
    RawDescriptionHelpFormatter,
)
from collections.abc import Callable, Iterable, Sequence
from dataclasses import MISSING, fields
from decimal import Decimal, localcontext
from itertools import product
from typing import Any, NamedTuple, NoReturn

from ..analysis.elements import operator_of
from ..base.checks import listed, warn
from ..base.settings import Setting, arguments_for, settings_of
from ..base.sources import VERSION
from ..core.model import LIBRARY, Options, Selection
from ..core.theory import Theory, check_decorator, hidden_input
from ..scans.columns import fields_of, library_fields
from ..scans.run import MOST_POINTS, check_count

MULTIPLE = re.compile(r"(?P<sign>[+-]?)((?P<factor>[\d.]+)\*?)?(pi|π)(/(?P<divisor>[\d.]+))?")
DIGITS = 100  # so that a float of π, and its multiples, are exact
ROUNDING = Decimal("1e-8")  # the relative distance within which a range ends on its last value
NARROW = Decimal("0.02")  # the share of a step within which it misses that with a warning


def _decimal(text: str) -> Decimal:
    multiple = MULTIPLE.fullmatch(text.strip().lower())
    if not multiple:
        return Decimal(text)
    factor = Decimal(multiple["sign"] + (multiple["factor"] or "1"))
    return factor * Decimal(math.pi) / Decimal(multiple["divisor"] or "1")


def number(text: str) -> float:
    """Read a number, which may be a multiple of π such as 3pi/4."""
    try:
        with localcontext(prec=DIGITS):
            return float(_decimal(text))
    except (ArithmeticError, ValueError):
        raise ArgumentTypeError(f"{text!r} is not a number such as 0.5 or 3pi/4") from None


def _range(item: str, room: int) -> list[Decimal]:
    """List the values of "first", "first:last" or "first:last:step"."""
    parts = item.split(":")
    if len(parts) == 1:
        parts.append(item)
    if len(parts) == 2:
        parts.append("1")
    first, last, step = map(_decimal, parts)
    if not (step > 0 and last >= first and last.is_finite() and step.is_finite()):
        raise ValueError
    steps = (last - first) / step
    if steps >= room:
        raise ArgumentTypeError(f"a scan takes at most {MOST_POINTS:,} points, and {item!r} adds more")
    miss = abs(steps - round(steps))
    is_near = round(steps) > 0 and miss <= NARROW
    if is_near and miss * step <= ROUNDING * max(abs(first), abs(last)):
        return [*(first + n * step for n in range(round(steps))), last]
    values = [first + n * step for n in range(int(steps) + 1)]
    if is_near:
        warn(f"the range {item} ends at {float(values[-1])!r}, as its step just misses {parts[1]}")
    return values


def numbers(text: str) -> list[float]:
    """Numbers and ranges between commas. Steps are added in decimal, so 0.1:0.3:0.1 ends at 0.3."""
    values: list[float] = []
    for item in text.split(","):
        try:
            with localcontext(prec=DIGITS):
                values += map(float, _range(item, room=MOST_POINTS - len(values)))
        except (ArithmeticError, ValueError):
            raise ArgumentTypeError(
                f"{item!r} is not a finite number or a rising range such as 10:24:0.5"
            ) from None
    return values


def integers(text: str) -> list[int]:
    values = numbers(text)
    if not all(value.is_integer() for value in values):
        raise ArgumentTypeError(f"{text!r} must hold whole numbers only")
    return list(map(int, values))


Converter = Callable[[str], object]
FIELD = "field "  # before the name under which the field of a user's class is parsed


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
        "the mass and the vacuum energy of phi^4 in infinite volume, with errors; the coupling may be a list",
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
# The first setting of each theory. One of them must be given, in any of its units.
COUPLINGS = list(dict.fromkeys(next(iter(fields_of(theory))) for theory in LIBRARY))


class Parser(ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(formatter_class=RawDescriptionHelpFormatter, allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-(\.?\d|pi|π)")  # also -1e-3, -0.5:0.5 and -pi

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"htet: error: {message}\n")


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _described(setting: Setting) -> str:
    return (
        setting.about
        if setting.required or setting.default is None
        else f"{setting.about}, default {setting.default}"
    )


def _add_couplings(command: ArgumentParser, couplings: Iterable[Setting], number: Converter) -> None:
    one_of = command.add_mutually_exclusive_group(required=True)
    for setting in couplings:
        one_of.add_argument(flag_of(setting.name), type=number, metavar="X", help=setting.about)
        for unit in setting.units:
            one_of.add_argument(
                flag_of(unit.name), type=number, metavar="X", help=f"{setting.about}, as {unit.meaning}"
            )


def _theory_name(text: str) -> str:
    name = next((name for name in LIBRARY if name.lower() == text.lower()), text)
    if name not in LIBRARY and ":" not in name:
        raise ArgumentTypeError(f"invalid choice {text!r}: take {', '.join(LIBRARY)}, or module:Class")
    return name


def users_class(argv: Sequence[str]) -> type[Theory] | None:
    """Import the class that --theory names as module:Class, if it does. The module may be in this folder."""
    finder = Parser(add_help=False)
    finder.add_argument("--theory", default="")
    module, colon, name = finder.parse_known_args(argv)[0].theory.rpartition(":")
    if not colon:
        return None
    sys.path.insert(0, os.getcwd())
    try:
        kind = getattr(importlib.import_module(module.removesuffix(".py")), name)
    except Exception as error:  # a user's module may fail in any way
        raise ValueError(f"--theory cannot load {module}:{name}: {type(error).__name__}: {error}") from None
    finally:
        sys.path.remove(os.getcwd())
    if not (isinstance(kind, type) and issubclass(kind, Theory)) or inspect.isabstract(kind):
        raise ValueError(
            f"--theory needs a Theory with an interaction, or a Potential with a potential: got {kind!r}"
        )
    check_decorator(kind)
    return kind


def _truth(text: str) -> bool:
    if text.lower() not in ("true", "false", "1", "0"):
        raise ArgumentTypeError(f"{text!r} is not true or false")
    return text.lower() in ("true", "1")


def _add_fields(command: ArgumentParser, kind: type[Theory], number: Converter) -> None:
    """Add a flag for each field of a user's class. A clash with another flag raises ArgumentError."""
    whole = integers if number is numbers else int
    converters: dict[object, Converter] = {"int": whole, "bool": _truth, "str": str}
    for member in fields(kind):
        if member.name in settings_of(kind):
            has_default = member.default is not MISSING or member.default_factory is not MISSING
            declared = getattr(member.type, "__name__", member.type)
            is_plain = declared in ("float", *converters)
            command.add_argument(
                *dict.fromkeys([flag_of(member.name), f"--{member.name}"]),
                dest=FIELD + member.name,
                metavar="X",
                type=converters.get(declared if is_plain else type(member.default).__name__, number),
                required=not has_default,
                help=f"a field of {kind.__name__}",
            )


def _add_theories(command: ArgumentParser, number: Converter, users: type[Theory] | None) -> None:
    """Add the flags of the theories. One that is left out is None, which tells it from a default."""
    about = f"{', '.join(LIBRARY)}, or your own as module:Class; default: the first that has all the flags"
    command.add_argument("--theory", type=_theory_name, help=about)
    command.set_defaults(users_class=users)
    if users:
        return _add_fields(command, users, number)
    _add_couplings(command, [library_fields()[name] for name in COUPLINGS], number)
    for name, setting in library_fields().items():
        if name not in COUPLINGS:
            is_required = setting.required and all(name in fields_of(theory) for theory in LIBRARY)
            kind = number if setting.kind is float else setting.kind
            command.add_argument(flag_of(name), type=kind, required=is_required, help=_described(setting))


def _add_option(command: ArgumentParser, setting: Setting, kind: Converter | None = None) -> None:
    if setting.kind is bool and setting.default:
        command.add_argument(
            flag_of(f"no_{setting.name}"),
            dest=setting.name,
            action="store_false",
            help=f"leave out {setting.about}",
        )
    elif setting.kind is bool:
        command.add_argument(flag_of(setting.name), action="store_true", help=setting.about)
    else:
        command.add_argument(
            flag_of(setting.name),
            type=kind or setting.kind,
            required=setting.required,
            default=None if setting.required else setting.default,
            help=_described(setting),
        )


def _add_output(command: ArgumentParser) -> None:
    command.add_argument("--json", action="store_true", help="print JSON, with every digit")
    command.add_argument("--progress", action=BooleanOptionalAction, help="default: on in a terminal")


def _add_levels(command: ArgumentParser, name: str, users: type[Theory] | None) -> None:
    """Add the flags of one of the three commands that give levels."""
    converter = numbers if name == "scan" else number
    _add_theories(command, converter, users)
    cutoff = "the highest cutoff" if name == "extrapolate" else "the cutoff"
    command.add_argument("--emax", type=converter, required=True, help=cutoff)
    options = dict(settings_of(Selection))
    if name == "extrapolate":
        options["levels"] = options["levels"]._replace(default=2)
        del options["accuracy"]
    else:
        options |= settings_of(Options)
    if name == "scan":
        options["scheme"] = options["scheme"]._replace(about=f"{options['scheme'].about}, limit")
    for setting in options.values():
        _add_option(command, setting, integers if name == "scan" and setting.name == "momentum" else None)
    if name != "spectrum":
        command.add_argument("--power", type=int, help="also the limits of the matrix elements of :phi^p:")
        command.add_argument("--coupling", help="the same for the operator of a coupling, such as mass")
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
    _add_couplings(command, [library_fields()["lam"]], numbers)
    _add_option(command, library_fields()["m"])
    command.add_argument(
        "--effort", type=float, default=1.0, help="0.1 to 100: buys precision with time, default 1"
    )
    _add_output(command)


def _add_plot(command: ArgumentParser) -> None:
    add = command.add_argument
    add("file", help="a scan file")
    add("--level", type=integers, default=[1], help="one or several, as in 1,2; default 1")
    add(
        "--x",
        help="the column along the axis, or g4 or lam-over-4pi; default: emax, or the first that varies",
    )
    add("--quantity", help="gap, energy, imag or element_0; default: the gap, or the energy of level 0")
    add("--out", required=True, help="the picture: .png, .pdf or .svg")


def parser(users: type[Theory] | None = None) -> Parser:
    top = Parser(
        prog="htet",
        description="Hamiltonian truncation for scalar field theories and the Schwinger model.",
        epilog="examples:\n  " + "\n  ".join(entry.example for entry in COMMANDS.values()),
    )
    top.add_argument("--version", action="version", version=f"htet {VERSION}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, entry in COMMANDS.items():
        command = commands.add_parser(
            name, help=entry.summary, description=entry.summary, epilog=f"example:\n  {entry.example}"
        )
        if name == "plot":
            _add_plot(command)
        elif name == "infinite-volume":
            _add_infinite_volume(command)
        else:
            try:
                _add_levels(command, name, users)
            except ArgumentError as error:
                raise ValueError(
                    f"a field of the theory has the name of a flag, so rename it: {error}"
                ) from None
    return top


def values_of(args: Namespace, setting: Setting) -> list[Any]:
    """The values that were given for a setting, in whichever of its units. Empty if there are none."""
    for unit in setting.units:
        if getattr(args, unit.name) is not None:
            return [unit.size * value for value in listed(getattr(args, unit.name))]
    given = getattr(args, setting.name)
    return [] if given is None else list(listed(given))


def _flags_of(fields: dict[str, Setting]) -> list[str]:
    return [
        name for setting in fields.values() for name in (setting.name, *(unit.name for unit in setting.units))
    ]


def _combinations(kind: type[Theory], given: dict[str, list[Any]]) -> list[Theory]:
    check_count(math.prod(map(len, given.values())))
    return [kind(**dict(zip(given, values, strict=True))) for values in product(*given.values())]


def theories(args: Namespace) -> list[Theory]:
    if users := args.users_class:
        if cause := hidden_input(users):
            raise ValueError(
                f"--theory takes a class that its fields define, and {users.__name__} has {cause}"
            )
        parsed = {name: getattr(args, FIELD + name) for name in settings_of(users)}
        return _combinations(
            users, {name: list(listed(value)) for name, value in parsed.items() if value is not None}
        )
    flags = [name for name in _flags_of(library_fields()) if getattr(args, name) is not None]
    strangers = {
        theory: [name for name in flags if name not in _flags_of(fields_of(theory))]
        for theory in ([args.theory] if args.theory else LIBRARY)
        if args.theory or values_of(args, next(iter(fields_of(theory).values())))
    }
    kind = min(strangers, key=lambda theory: len(strangers[theory]))
    if strangers[kind]:
        raise ValueError(f"{flag_of(strangers[kind][0])} does not belong to {kind}")
    given = {
        name: values for name, setting in fields_of(kind).items() if (values := values_of(args, setting))
    }
    if lacking := [
        name for name, setting in fields_of(kind).items() if setting.required and name not in given
    ]:
        raise ValueError(f"{kind} needs {flag_of(lacking[0])}")
    return _combinations(LIBRARY[kind], given)


def options(args: Namespace) -> dict[str, Any]:
    return arguments_for(Options, vars(args))


def selection(args: Namespace) -> dict[str, Any]:
    return arguments_for(Selection, vars(args))


def operator(args: Namespace) -> int | str | None:
    return operator_of(args.power, args.coupling)
