"""The `htet` command: a thin layer over the library."""

import argparse
import json
import math
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from . import Basis, ConvergenceError, Phi4, __version__, _size, extrapolate, read_scan, scan, spectrum
from ._result import text_table
from ._scan import MOST_POINTS, check_count, grid
from ._schemes import MATCHINGS, SCHEMES
from ._spectrum import sectors_of
from ._theory import ORDERINGS

EXAMPLES = {
    "spectrum": "htet spectrum --lam-over-4pi 1 --L 10 --emax 20 --scheme nnloc",
    "extrapolate": "htet extrapolate --lam-over-4pi 1 --L 10 --emax 26",
    "scan": "htet scan --lam-over-4pi 1,3 --L 10 --emax 10:24 --scheme raw,nnloc --levels 3 --out scan.csv",
    "plot": "htet plot scan.csv --level 1 --out gap.png",
}
MOST_PANELS = 36
COUPLINGS = {"lam": 1.0, "lam_over_4pi": 4 * math.pi, "g4": 24.0}
OPTIONS = "matching", "levels", "z2", "parity", "vacuum_term", "k_uv", "smooth", "vacuum_tower"


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"htet: error: {message}\n")


def numbers(text: str) -> list[float]:
    """Numbers and ranges between commas. Steps are added in decimal, so 0.1:0.3:0.1 ends at 0.3."""
    found: list[float] = []
    for item in text.split(","):
        try:
            first, last, step = map(
                Decimal,
                {0: [item, item, "1"], 1: [*item.split(":"), "1"]}.get(item.count(":"), item.split(":")),
            )
            count = int((last - first) / step) + 1 if step > 0 and last >= first else 0
        except (ArithmeticError, ValueError):
            count = 0
        if not count:
            raise argparse.ArgumentTypeError(
                f"{item!r} is not a finite number or a rising range such as 10:24:0.5"
            )
        if len(found) + count > MOST_POINTS:
            raise argparse.ArgumentTypeError(
                f"a scan takes at most {MOST_POINTS:,} points, and {item!r} goes past that"
            )
        found += [float(first + i * step) for i in range(count)]
    return found


def parser() -> Parser:
    layout: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
    top = Parser(
        prog="htet", description="Hamiltonian truncation for two-dimensional lambda phi^4.",
        epilog="examples:\n  " + "\n  ".join(EXAMPLES.values()), **layout,
    )  # fmt: skip
    top.add_argument("--version", action="version", version=f"htet {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in {
        "spectrum": "the lowest levels at one cutoff",
        "extrapolate": "the levels at infinite cutoff, with errors",
        "scan": "a grid of spectra that can resume; numbers may be lists and ranges, as in 8,10:24:0.5",
        "plot": "a level against the cutoff, from a scan file, one panel for each theory",
    }.items():
        command = commands.add_parser(
            name, help=summary, description=summary, epilog=f"example:\n  {EXAMPLES[name]}", **layout
        )
        add = command.add_argument
        if name == "plot":
            add("file", help="a scan file")
            add("--level", type=int, default=1, help="default 1")
            add("--quantity", choices=("gap", "energy"), help="default: the gap, or the energy of level 0")
            add("--out", required=True, help="the picture: .png, .pdf or .svg")
            continue
        number: Any = numbers if name == "scan" else float
        coupling = command.add_mutually_exclusive_group(required=True)
        for flag, meaning in ("--lam", "lambda"), ("--lam-over-4pi", "lambda/4pi"), ("--g4", "lambda/24"):
            coupling.add_argument(flag, type=number, metavar="X", help=f"the coupling, as {meaning}")
        add("--L", type=number, required=True, help="the circumference")
        add("--m", type=number, default="1", help="the mass, default 1")
        add("--ordering", choices=ORDERINGS, default="circle", help="the normal ordering, default circle")
        add(
            "--emax",
            type=number,
            required=True,
            help="the cutoff" if name != "extrapolate" else "the highest cutoff",
        )
        add("--levels", type=int, default=2 if name == "extrapolate" else 6, help="default %(default)s")
        add("--z2", type=int, choices=(1, -1), help="one sector only")
        add("--parity", type=int, choices=(1, -1), help="one sector only")
        if name != "extrapolate":
            add(
                "--scheme",
                required=True,
                help=", ".join(SCHEMES) + "; lo:discrete sets its own matching" * (name == "scan"),
            )
            add("--matching", choices=MATCHINGS, default="continuum", help="default continuum")
            add("--k-uv", type=int, default=1000, help="the last mode of discrete sums, default 1000")
            add("--smooth", action="store_true", help="a smooth edge on the cutoff")
            add(
                "--no-vacuum-term",
                dest="vacuum_term",
                action="store_false",
                help="leave out the identity term",
            )
            add("--vacuum-tower", action="store_true", help="sum the terms in H0 alone to all orders")
        if name == "scan":
            add("--out", help="the CSV file to write or resume; without it, print the table")
            add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
        add("--json", action="store_true", help="print JSON, with every digit")
        add("--dry-run", action="store_true", help="print the basis sizes and the memory needed, and stop")
        add("--progress", action=argparse.BooleanOptionalAction, help="default: on in a terminal")
    return top


def _theories(args: argparse.Namespace) -> list[Phi4]:
    name = next(name for name in COUPLINGS if getattr(args, name) is not None)
    couplings, lengths, masses = (np.atleast_1d(x).tolist() for x in (getattr(args, name), args.L, args.m))
    check_count(len(couplings) * len(lengths) * len(masses))
    return [
        Phi4(COUPLINGS[name] * x, L, m, ordering=args.ordering)
        for L in lengths
        for m in masses
        for x in couplings
    ]


def _dry_run(args: argparse.Namespace, options: dict[str, Any]) -> None:
    schemes = getattr(args, "scheme", "nnlo").split(",")
    sectors = sectors_of(args.z2, args.parity)
    report: list[dict[str, Any]] = []
    builds = len({z2 for z2, _ in sectors}) if args.command == "scan" else 1
    for (L, m), points in grid(_theories(args), args.emax, schemes, **options).items():
        emax = max(point.emax for point in points)
        size = _size.estimate(L, emax, m)
        _size.require(L, emax, m, here=False)
        exact = size.memory() < 4e9 and not report[20:]  # counting takes a second at most
        sizes = [
            len(Basis(L=L, emax=emax, m=m, z2=z2, parity=p)) if exact else round(size.states / 4)
            for z2, p in sectors
        ]
        lower_cutoffs = args.command == "extrapolate" or points[0].emax < emax
        memory = round(size.peak(builds, args.levels, lower_cutoffs) / 1e9, 2)
        report.append(
            {
                "L": L,
                "emax": emax,
                "points": len(points),
                "states": sizes,
                "exact": exact,
                "memory_gb": memory,
            }
        )
    if args.json:
        return print(json.dumps(report))
    header = ["L", "emax", "points", *(f"z2={z2:+d},parity={p:+d}" for z2, p in sectors), "memory"]
    rows = [
        [f"{x['L']:g}", f"{x['emax']:g}", str(x["points"])]
        + [f"{'' if x['exact'] else '~'}{n:,}" for n in x["states"]]
        + [f"{x['memory_gb']:g} GB"]
        for x in report
    ]
    print(text_table(header, rows), f"{_size.available_memory() / 1e9:.1f} GB is free here", sep="\n")


@contextmanager
def _executor(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "--scheduler needs Dask: install htetlib's extra 'dask', or the package distributed"
        ) from None
    with Client(address, timeout=10) as client:
        yield client.get_executor(pure=False)


def _scan(args: argparse.Namespace, options: dict[str, Any]) -> int:
    theories = _theories(args)
    with _executor(args.scheduler) as executor:
        table = scan(
            theories,
            args.emax,
            args.scheme.split(","),
            out=args.out,
            executor=executor,
            progress=args.progress,
            **options,
        )
    if args.json:
        print(json.dumps(table))
    elif args.out:
        print(f"{args.out}: {len(table) // args.levels} points done, {len(table.failures)} failed")
    else:
        print(text_table(*table._cells(table)))
    return int(bool(table.failures))


def _plot(args: argparse.Namespace) -> None:
    from matplotlib.figure import Figure

    if not Path(args.out).suffix:
        raise ValueError(f"--out must end in a picture format, such as .png, got {args.out!r}")
    table = read_scan(args.file)
    # If no row has the level, `plot` says why.
    panels = table.where(level=args.level)._by_theory() or [("", table)]
    if len(panels) > MOST_PANELS:
        raise ValueError(
            f"{args.file} has {len(panels)} theories, and a picture holds {MOST_PANELS}: "
            "choose some in Python, with read_scan(file).where(...).plot()"
        )
    columns = math.ceil(math.sqrt(len(panels)))
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(2 + 4.5 * columns, 1 + 3.5 * rows), layout="constrained")
    for n, (title, part) in enumerate(panels, 1):
        part.plot(args.level, quantity=args.quantity, ax=figure.add_subplot(rows, columns, n, title=title))
    figure.savefig(args.out, dpi=150)
    print(args.out)


def _run(args: argparse.Namespace) -> int:
    options = {name: getattr(args, name) for name in OPTIONS if name in args}
    if args.command == "plot":
        _plot(args)
    elif args.dry_run:
        _dry_run(args, options)
    elif args.command == "scan":
        return _scan(args, options)
    else:
        options |= {"scheme": args.scheme} if "scheme" in args else {}
        compute: Any = spectrum if args.command == "spectrum" else extrapolate
        result = compute(_theories(args)[0], args.emax, progress=args.progress, **options)
        print(
            json.dumps({"options": options} | result._plain())
            if args.json
            else text_table(*result._table()[1:3])
        )
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status is 0, or 1 if a computation failed, 2 for bad input, and 130 after Ctrl-C."""
    args = parser().parse_args(argv)
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: print(f"htet: warning: {message}", file=sys.stderr)
        try:
            return _run(args)
        except KeyboardInterrupt:
            resume = "; run the same command to resume" * (args.command == "scan" and bool(args.out))
            print(f"htet: interrupted{resume}", file=sys.stderr)
            return 130
        except (ValueError, OSError, MemoryError, ConvergenceError) as error:
            print(f"htet: error: {' '.join(str(error).split())}", file=sys.stderr)
            return 2 if isinstance(error, ValueError) else 1
