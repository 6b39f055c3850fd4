"""What a job will need, without running it."""

import json
from argparse import Namespace
from dataclasses import replace
from typing import NamedTuple

from ..analysis.extrapolation import LimitPoint
from ..base.checks import warn
from ..base.display import Table
from ..base.memory import available_memory
from ..core.model import Options, Selection
from ..core.point import Point
from ..core.space import Sector
from ..scans.file import ScanFile
from ..scans.run import grid
from . import arguments

BASELINE = 2e8  # bytes for Python, numba and SciPy
# States are counted exactly on so many circles, if listing them takes about a second at most.
COUNTED_CIRCLES = 20
COUNTED_STATES = 3e6
COUNTED_BYTES = 3e9


class Needs(NamedTuple):
    """What the points on one circle and in one frame need. The fields are the keys of the JSON."""

    L: float
    emax: float
    momentum: int
    points: int
    sectors: tuple[Sector, ...]
    states: list[int]
    exact: bool
    memory_gb: float


def _points(args: Namespace) -> list[Point]:
    theories = arguments.theories(args)
    options, wanted = arguments.options(args), arguments.selection(args)
    if args.command == "extrapolate":
        return LimitPoint.asked(
            theories[0], args.emax, Selection(**wanted), arguments.operator(args)
        ).sequence(here=False)
    if args.command == "spectrum":
        return [Point.of(theories[0], args.emax, Options(**options), Selection(**wanted))]
    if args.out:
        ScanFile("out", args.out).load()
    schemes = options.pop("scheme").split(",")
    momenta = wanted.pop("momentum")
    return grid(theories, args.emax, schemes, momenta, options, wanted, arguments.operator(args))


def _needs(points: list[Point], keeps_sectors: bool, may_count: bool) -> Needs:
    """The job may be meant for another machine, so memory that this one lacks is only a warning."""
    top = max(points, key=Point.cost)
    space, sectors, momentum = top.space, top.sectors, top.wanted.momentum
    least = top.cost()
    fits = least.memory <= available_memory()
    if not fits:
        warn(f"emax = {top.emax:g} at L = {space.L:g} needs more memory than is free here")
    exact = may_count and fits and least.states < COUNTED_STATES and least.memory < COUNTED_BYTES
    memory = top.cost(builds=len(sectors)).memory if keeps_sectors else least.memory
    return Needs(
        L=space.L,
        emax=top.emax,
        momentum=momentum,
        points=len(points),
        sectors=sectors,
        states=[len(space.states(momentum, sector)) if exact else round(least.states) for sector in sectors],
        exact=bool(exact),
        memory_gb=round((BASELINE + memory) / 1e9, 2),
    )


def _table(report: list[Needs]) -> Table:
    sectors = list(dict.fromkeys(sector for needs in report for sector in needs.sectors))
    cells = []
    for needs in report:
        roughly = "" if needs.exact else "~"
        sizes = {sector: f"{roughly}{n:,}" for sector, n in zip(needs.sectors, needs.states, strict=True)}
        job = [f"{needs.L:g}", f"{needs.emax:g}", str(needs.momentum), str(needs.points)]
        cells.append([*job, *(sizes.get(sector, "") for sector in sectors), f"{needs.memory_gb:g} GB"])
    names = [f"z2={sector.z2:+d},parity={sector.parity:+d}" for sector in sectors]
    return Table("", ["L", "emax", "momentum", "points", *names, "memory"], cells)


def dry_run(args: Namespace) -> None:
    spaces: dict[object, list[Point]] = {}
    for point in _points(args):
        if isinstance(point, LimitPoint):
            point.sequence(here=False)
        point.hamiltonian(here=False)
        spaces.setdefault((replace(point.space, emax=0.0), point.sectors), []).append(point)
    report = [
        _needs(points, keeps_sectors=args.command == "scan", may_count=n < COUNTED_CIRCLES)
        for n, points in enumerate(spaces.values())
    ]
    if args.json:
        print(json.dumps([needs._asdict() for needs in report]))
    else:
        print(_table(report).text())
        print(f"{available_memory() / 1e9:.1f} GB is free here")
