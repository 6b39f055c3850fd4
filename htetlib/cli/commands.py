"""What each command does."""

import argparse
import json
import math
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from .. import Basis, ConvergenceError, Phi4, extrapolate, infinite_volume, read_scan, scan, spectrum
from .._levels import Selection
from .._spectrum import Point
from ..analysis import extrapolation
from ..base.memory import available_memory
from ..display.tables import Table
from ..fock.size import BASELINE
from ..matching.schemes import Options
from ..scans.file import ScanFile
from ..scans.run import check_count, grid
from .arguments import UNITS, parser

MOST_PANELS = 36


def _couplings(args: argparse.Namespace) -> list[float]:
    unit = next(name for name in UNITS if getattr(args, name) is not None)
    return [UNITS[unit][0] * x for x in np.atleast_1d(getattr(args, unit)).tolist()]


def _theories(args: argparse.Namespace) -> list[Phi4]:
    values = {own.name: np.atleast_1d(getattr(args, own.name)).tolist() for own in fields(Phi4)[1:]}
    values["lam"] = _couplings(args)
    check_count(math.prod(map(len, values.values())))
    return [Phi4(**dict(zip(values, own, strict=True))) for own in product(*values.values())]


def _options(args: argparse.Namespace) -> dict[str, Any]:
    return {
        own.name: getattr(args, own.name)
        for own in (*fields(Options), *fields(Selection))
        if own.name in args
    }


def _points(args: argparse.Namespace) -> list[Point]:
    theories, options = _theories(args), _options(args)
    if args.command == "extrapolate":
        return extrapolation.points(theories[0], args.emax, Selection(**options))
    if args.command == "spectrum":
        return [Point.of(options | {"theory": theories[0], "emax": args.emax})]
    if args.out:
        ScanFile("out", args.out).load()
    return grid(options | {"theories": theories, "cutoffs": args.emax, "schemes": args.scheme.split(",")})


def _dry_run(args: argparse.Namespace) -> None:
    """The job may be meant for another machine, so memory that this one lacks is only a warning."""
    circles: dict[tuple[Any, ...], list[Point]] = {}
    for point in _points(args):
        point.plan(here=False)
        circles.setdefault((point.theory.L, point.circle.m, point.wanted.sectors(point.theory)), []).append(
            point
        )
    report: list[dict[str, Any]] = []
    for (L, m, sectors), points in circles.items():
        top = max(points, key=Point.cost)
        states, memory = top.cost(len(sectors) if args.command == "scan" else 1)
        exact = states < 3e6 and not report[20:]  # counting takes a second at most
        sizes = [
            len(Basis(L=L, emax=top.emax, m=m, z2=z2, parity=parity, momentum=args.momentum))
            if exact
            else round(states)
            for z2, parity in sectors
        ]
        own = {
            "L": L,
            "emax": top.emax,
            "points": len(points),
            "sectors": sectors,
            "states": sizes,
            "exact": exact,
        }
        report.append(own | {"memory_gb": round((BASELINE + memory) / 1e9, 2)})
        if top.cost()[1] > available_memory():
            warnings.warn(
                f"emax = {top.emax:g} at L = {L:g} needs more memory than is free here", stacklevel=1
            )
    if args.json:
        return print(json.dumps(report))
    columns = list(dict.fromkeys(sector for x in report for sector in x["sectors"]))
    cells = []
    for x in report:
        counts = {
            sector: f"{'~' * (not x['exact'])}{n:,}"
            for sector, n in zip(x["sectors"], x["states"], strict=True)
        }
        sized = (counts.get(sector, "") for sector in columns)
        cells.append([f"{x['L']:g}", f"{x['emax']:g}", str(x["points"]), *sized, f"{x['memory_gb']:g} GB"])
    header = ["L", "emax", "points", *(f"z2={z2:+d},parity={p:+d}" for z2, p in columns), "memory"]
    print(Table("", header, cells).text(), f"{available_memory() / 1e9:.1f} GB is free here", sep="\n")


@contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "--scheduler needs Dask: install htetlib's extra 'dask', or the package distributed"
        ) from None
    where = (
        {"scheduler_file": os.path.expanduser(address)} if address.endswith(".json") else {"address": address}
    )
    with Client(**where, timeout=60 if "scheduler_file" in where else 10, set_as_default=False) as client:
        yield client


def _scan(args: argparse.Namespace) -> int:
    theories, options = _theories(args), _options(args)
    schemes = options.pop("scheme").split(",")
    with _client(args.scheduler) as client:
        table = scan(
            theories, args.emax, schemes, out=args.out, executor=client, progress=args.progress, **options
        )
    if args.json:
        print(json.dumps(table))
    elif args.out:
        print(f"{args.out}: {len(table) // args.levels} points done, {len(table.failures)} failed")
    else:
        print(table._table(whole=True).text())
    return int(bool(table.failures))


def _plot(args: argparse.Namespace) -> None:
    from matplotlib.figure import Figure

    if not Path(args.out).suffix:
        raise ValueError(f"--out must end in a picture format, such as .png, got {args.out!r}")
    table = read_scan(args.file)
    level = table.where(level=args.level)
    x = level._abscissa(args.x)
    panels = level._by_theory(x) or [("", table)]  # if no row has the level, `plot` says why
    if len(panels) > MOST_PANELS:
        raise ValueError(
            f"{args.file} has {len(panels)} theories, and a picture holds {MOST_PANELS}: "
            "choose some in Python, with read_scan(file).where(...).plot()"
        )
    columns = math.ceil(math.sqrt(len(panels)))
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(2 + 4.5 * columns, 1 + 3.5 * rows), layout="constrained")
    for n, (title, part) in enumerate(panels, 1):
        part.plot(
            args.level, x=x, quantity=args.quantity, ax=figure.add_subplot(rows, columns, n, title=title)
        )
    figure.savefig(os.path.expanduser(args.out), dpi=150)
    print(args.out)


def _run(args: argparse.Namespace) -> int:
    if args.command == "plot":
        _plot(args)
    elif args.command == "infinite-volume":
        found = infinite_volume(_couplings(args)[0], args.m, effort=args.effort, progress=args.progress)
        print(json.dumps(found._plain()) if args.json else replace(found, warnings=()))
    elif args.dry_run:
        _dry_run(args)
    elif args.command == "scan":
        return _scan(args)
    else:
        compute: Any = spectrum if args.command == "spectrum" else extrapolate
        result = compute(_theories(args)[0], args.emax, progress=args.progress, **_options(args))
        print(
            json.dumps({"options": _options(args)} | result._plain()) if args.json else result._table().text()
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
