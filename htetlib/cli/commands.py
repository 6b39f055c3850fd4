"""What each command does."""

import json
import math
import os
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..analysis.extrapolation import Extrapolation, extrapolate
from ..base.checks import ConvergenceError, warn
from ..base.display import Row, Table, printable
from ..core.result import Spectrum
from ..core.spectrum import spectrum
from ..phi4 import volume
from ..phi4.volume import InfiniteVolume
from ..scans import curves
from ..scans.columns import library_fields
from ..scans.run import scan
from ..scans.table import Scan, read_scan
from . import arguments
from .arguments import parser
from .dry_run import dry_run

MOST_PANELS = 36
UNPRINTED = "vectors", "extrapolations", "_point", "_source"
SCHEDULER_WAIT = 60  # seconds, for the file of a scheduler that a batch job may not have written yet
# Exit statuses.
DONE = 0
FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130


def _attributes(result: Spectrum | Extrapolation | InfiniteVolume) -> Row:
    """Collect the attributes of a result that are printed, with the theory's fields in its place."""
    shown = {
        name: value for name, value in vars(result).items() if name not in UNPRINTED and value is not None
    }
    if isinstance(result, Extrapolation):
        shown["sequences"] = result.sequences
        shown["all_cutoffs"] = result.all_cutoffs
        shown["all_sequences"] = {
            scheme: np.where(np.isnan(energies), None, energies)  # type: ignore[call-overload]
            for scheme, energies in result.all_sequences.items()
        }
    if isinstance(result, Spectrum):
        shown["gaps"] = result.gaps
        shown["sizes"] = [
            {"z2": z2, "parity": parity, "states": n} for (z2, parity), n in result.sizes.items()
        ]
    if isinstance(result, InfiniteVolume):
        return {"theory": "Phi4"} | shown
    return result._model.values | shown | {"theory": result._model.name}


def _print_json(value: object) -> None:
    print(json.dumps(value, default=np.ndarray.tolist))


def _elements(result: Extrapolation) -> Table:
    cells = []
    for row in result:
        for j in range(row["level"], len(result.energies)):
            value, error = row[f"element_{j}"], row[f"element_{j}_error"]
            cells.append([str(row["level"]), str(j), f"{value:.8g}", f"{error:.1e}"])
    return Table("", ["i", "j", f"<i|{row['operator']}|j>", "error"], cells)


def _levels(args: Namespace) -> None:
    (theory,) = arguments.theories(args)
    options = arguments.options(args) | arguments.selection(args)
    result: Spectrum | Extrapolation
    if args.command == "spectrum":
        result = spectrum(theory, args.emax, progress=args.progress, **options)
    else:
        result = extrapolate(
            theory, args.emax, power=args.power, coupling=args.coupling, progress=args.progress, **options
        )
    if args.json:
        _print_json({"options": options} | _attributes(result))
    else:
        print(result._table().text())
        if isinstance(result, Extrapolation) and result.elements is not None:
            print(f"\n{_elements(result).text()}")


def _by_coupling(results: list[InfiniteVolume]) -> Table:
    cells = [
        [
            f"{result.lam / 24:.10g}",
            "broken" if result.broken else "symmetric",
            result._shown(result.mass),
            f"{result.mass_error:.1e}",
            result._shown(result.energy_density),
            f"{result.energy_density_error:.1e}",
        ]
        for result in results
    ]
    return Table("", ["g4", "phase", "mass of particle or kink", "error", "energy density", "error"], cells)


def _infinite_volume(args: Namespace) -> None:
    """All couplings are checked before any is computed, and an interruption prints those that are done."""
    plans = [
        volume.plan(lam, args.m, args.effort) for lam in arguments.values_of(args, library_fields()["lam"])
    ]
    if len(plans) == 1:
        result = volume.computed(plans[0], args.progress)
        warn(*result.warnings)
        if args.json:
            _print_json(_attributes(result))
        else:
            print(replace(result, warnings=()))
        return
    results = []
    try:
        for plan in plans:
            result = volume.computed(plan, args.progress)
            warn(*(f"at g4 = {result.lam / 24:.10g}, {text}" for text in result.warnings))
            results.append(result)
    finally:
        if results and args.json:
            _print_json(list(map(_attributes, results)))
        elif results:
            print(_by_coupling(results).text())


def _address_in(path: Path) -> str:
    """Read a scheduler's address from its file, for which Dask itself would wait for ever."""
    if not path.parent.is_dir():
        raise ValueError(f"--scheduler must be in an existing folder, and {path.parent} is not one")
    if not path.exists():
        print(f"htet: waiting up to {SCHEDULER_WAIT} s for {path}", file=sys.stderr)
    deadline = time.monotonic() + SCHEDULER_WAIT
    while time.monotonic() < deadline:
        with suppress(FileNotFoundError, ValueError, KeyError, TypeError):  # or it is only half written
            return json.loads(path.read_bytes())["address"]
        time.sleep(0.1)
    raise TimeoutError(f"no Dask scheduler wrote its address to {path} within {SCHEDULER_WAIT} s")


def _client(address: str | None) -> AbstractContextManager[object]:
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: install htetlib's extra 'dask', or distributed") from None
    if address.endswith(".json"):
        address = _address_in(Path(address).expanduser())
    return Client(address, timeout=10, set_as_default=False)


def _scan(args: Namespace) -> int:
    theories = arguments.theories(args)
    options = arguments.options(args) | arguments.selection(args)
    options |= {"power": args.power, "coupling": args.coupling}
    schemes = options.pop("scheme").split(",")
    with _client(args.scheduler) as client:
        table = scan(
            theories, args.emax, schemes, out=args.out, executor=client, progress=args.progress, **options
        )
    if args.json:
        _print_json(table)
    elif args.out:
        print(printable(f"{args.out}: {len(table) // args.levels} points done, {len(table.failures)} failed"))
    else:
        print(table._table(whole=True).text())
    return FAILED if table.failures else DONE


def _wrapped(title: str) -> str:
    """Break a title into lines of three settings."""
    parts = title.split(", ")
    return ",\n".join(", ".join(parts[first : first + 3]) for first in range(0, len(parts), 3))


def _plot(args: Namespace) -> None:
    from matplotlib.figure import Figure

    if not Path(args.out).suffix:
        raise ValueError(f"--out must end in a picture format, such as .png, got {args.out!r}")
    table = read_scan(args.file)
    level = table.where(level=args.level)
    if not level:
        raise ValueError(f"no row of {args.file} has the level {args.level[0]}")
    x = curves.abscissa(level, args.x and args.x.replace("-", "_"))
    panels = curves.by_theory(level, x)
    if len(panels) > MOST_PANELS:
        raise ValueError(
            f"{args.file} has {len(panels)} theories, and a picture holds {MOST_PANELS}: "
            "choose some in Python, with read_scan(file).where(...).plot()"
        )
    columns = math.ceil(math.sqrt(len(panels)))
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(2 + 4.5 * columns, 1 + 3.5 * rows), layout="constrained")
    for n, panel in enumerate(panels, 1):
        ax = figure.add_subplot(rows, columns, n, title=_wrapped(panel.title))
        levels = sorted({row["level"] for row in panel.rows})
        Scan(panel.rows).plot(levels, x=x, quantity=args.quantity, ax=ax)
    figure.savefig(os.path.expanduser(args.out), dpi=150)
    print(printable(args.out))


def _run(args: Namespace) -> int:
    if args.command == "plot":
        _plot(args)
    elif args.command == "infinite-volume":
        _infinite_volume(args)
    elif args.dry_run:
        dry_run(args)
    elif args.command == "scan":
        return _scan(args)
    else:
        _levels(args)
    return DONE


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: print(f"htet: warning: {message}", file=sys.stderr)
        args = Namespace(command=None)
        try:
            words = sys.argv[1:] if argv is None else argv
            args = parser(arguments.users_class(words)).parse_args(words)
            return _run(args)
        except KeyboardInterrupt:
            can_resume = args.command == "scan" and args.out
            advice = "; run the same command to resume" if can_resume else ""
            print(f"htet: interrupted{advice}", file=sys.stderr)
            return INTERRUPTED
        except (ValueError, OSError, MemoryError, ConvergenceError) as error:
            print(f"htet: error: {' '.join(str(error).split())}", file=sys.stderr)
            return BAD_INPUT if isinstance(error, ValueError) else FAILED
