"""What each command does."""

import json
import math
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from .. import ConvergenceError, Phi4, extrapolate, infinite_volume, read_scan, scan, spectrum
from .._levels import Selection
from .._spectrum import OPTIONS, Point
from ..analysis import extrapolation
from ..base.checks import doubt
from ..base.memory import available_memory
from ..display.tables import Table
from ..fock.size import BASELINE
from ..fock.states import Fock
from ..scans.columns import THEORY
from ..scans.file import ScanFile
from ..scans.run import check_count, grid
from ..scans.table import listed
from .arguments import UNITS, parser

MOST_PANELS = 36
UNPRINTED = "vectors", "extrapolations", "_options"


def _couplings(args: Namespace) -> list[float]:
    unit = next(name for name in UNITS if getattr(args, name) is not None)
    return [UNITS[unit][0] * x for x in listed(getattr(args, unit))]


def _theories(args: Namespace) -> list[Phi4]:
    values = {name: list(listed(getattr(args, name))) for name in THEORY}
    values["lam"] = _couplings(args)
    check_count(math.prod(map(len, values.values())))
    return [Phi4(**dict(zip(values, own, strict=True))) for own in product(*values.values())]


def _options(args: Namespace) -> dict[str, Any]:
    return {name: value for name, value in vars(args).items() if name in OPTIONS}


def _points(args: Namespace) -> list[Point]:
    theories, options = _theories(args), _options(args)
    if args.command == "extrapolate":
        return extrapolation.points(theories[0], args.emax, Selection(**options))
    if args.command == "spectrum":
        return [Point.of(options | {"theory": theories[0], "emax": args.emax})]
    if args.out:
        ScanFile("out", args.out).load()
    return grid(options | {"theories": theories, "cutoffs": args.emax, "schemes": args.scheme.split(",")})


def _needs(points: list[Point], kept: bool, count: bool) -> dict[str, Any]:
    """The job may be meant for another machine, so memory that this one lacks is only a warning."""
    top = max(points, key=Point.cost)
    circle, sectors = top.circle, top.sectors
    states, memory = top.cost(len(sectors) if kept else 1)
    if top.cost()[1] > available_memory():
        doubt(f"emax = {top.emax:g} at L = {circle.L:g} needs more memory than is free here")
    exact = count and states < 3e6  # counting takes a second at most
    sizes = [len(Fock(circle, top.wanted.momentum, *own)) if exact else round(states) for own in sectors]
    needs = {"L": circle.L, "emax": top.emax, "points": len(points), "sectors": sectors, "states": sizes}
    return needs | {"exact": exact, "memory_gb": round((BASELINE + memory) / 1e9, 2)}


def _dry_run(args: Namespace) -> None:
    circles: dict[tuple[Any, ...], list[Point]] = {}
    for point in _points(args):
        point.plan(here=False)
        circles.setdefault((point.theory.L, point.circle.m, point.sectors), []).append(point)
    report = [_needs(own, args.command == "scan", n < 20) for n, own in enumerate(circles.values())]
    if args.json:
        return print(json.dumps(report))
    sectors, cells = dict.fromkeys(sector for x in report for sector in x["sectors"]), []
    for x in report:
        states = dict(zip(x["sectors"], x["states"], strict=True))
        sizes = [f"{'~' * (not x['exact'])}{states[own]:,}" if own in states else "" for own in sectors]
        cells.append([f"{x['L']:g}", f"{x['emax']:g}", str(x["points"]), *sizes, f"{x['memory_gb']:g} GB"])
    header = ["L", "emax", "points", *(f"z2={z2:+d},parity={p:+d}" for z2, p in sectors), "memory"]
    print(Table("", header, cells).text(), f"{available_memory() / 1e9:.1f} GB is free here", sep="\n")


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: install htetlib's extra 'dask', or distributed") from None
    if address.endswith(".json"):
        return Client(scheduler_file=os.path.expanduser(address), timeout=60, set_as_default=False)
    return Client(address, timeout=10, set_as_default=False)


def _scan(args: Namespace) -> int:
    options = _options(args)
    axes = _theories(args), args.emax, options.pop("scheme").split(",")
    with nullcontext() if args.scheduler is None else _client(args.scheduler) as client:
        table = scan(*axes, out=args.out, executor=client, progress=args.progress, **options)
    if args.json:
        print(json.dumps(table))
    elif args.out:
        print(f"{args.out}: {len(table) // args.levels} points done, {len(table.failures)} failed")
    else:
        print(table._table(whole=True).text())
    return int(bool(table.failures))


def _plot(args: Namespace) -> None:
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
        ax = figure.add_subplot(rows, columns, n, title=title)
        part.plot(args.level, x=x, quantity=args.quantity, ax=ax)
    figure.savefig(os.path.expanduser(args.out), dpi=150)
    print(args.out)


def _json(result: Any, **first: Any) -> str:
    """Every attribute that is printed, with those of the theory in its place."""
    own = {name: x for name, x in vars(result).items() if name not in UNPRINTED}
    if "sizes" in own:
        sizes = [{"z2": z2, "parity": parity, "states": n} for (z2, parity), n in result.sizes.items()]
        own |= {"gaps": result.gaps, "sizes": sizes}
    theory = vars(own.pop("theory")) if "theory" in own else {}
    return json.dumps(first | theory | own, default=np.ndarray.tolist)


def _run(args: Namespace) -> int:
    if args.command == "plot":
        _plot(args)
    elif args.command == "infinite-volume":
        found = infinite_volume(_couplings(args)[0], args.m, effort=args.effort, progress=args.progress)
        print(_json(found) if args.json else replace(found, warnings=()))
    elif args.dry_run:
        _dry_run(args)
    elif args.command == "scan":
        return _scan(args)
    else:
        compute: Any = spectrum if args.command == "spectrum" else extrapolate
        result = compute(_theories(args)[0], args.emax, progress=args.progress, **_options(args))
        print(_json(result, options=_options(args)) if args.json else result._table().text())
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
