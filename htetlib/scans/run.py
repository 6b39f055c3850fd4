"""Grids of theories, cutoffs, schemes and frames."""

import math
import os
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from dataclasses import replace
from functools import cache, cached_property
from itertools import islice, product
from typing import Any

from ..analysis.elements import operator_of
from ..analysis.extrapolation import LIMIT, LimitPoint
from ..base.checks import choice, listed, number, warn
from ..base.display import Row, bar
from ..base.settings import settings_of
from ..core.model import LIBRARY, Model, Options, Selection, ancestor_of, have_changed, model_of
from ..core.point import Point
from ..core.theory import Theory, hidden_input
from .columns import (
    ALLOWED,
    FIXED,
    Key,
    completed,
    describer,
    fields_of,
    is_field,
    key,
    names_in,
    origin_of,
    stored,
)
from .file import ScanFile, whole
from .table import Scan
from .workers import Fingerprints, as_executor, outcomes

MOST_POINTS = 100_000


def check_count(points: int) -> None:
    if points > MOST_POINTS:
        raise ValueError(f"a scan takes at most {MOST_POINTS:,} points, and this grid has {points:,} or more")


def _axis(name: str, values: object) -> list[Any]:
    axis = list(islice(listed(values), MOST_POINTS + 1))  # an iterable may never end
    if not axis:
        raise ValueError(f"{name} must not be empty")
    return axis


def _variant(name: object, options: dict[str, Any]) -> Options | None:
    """Return the options that a scheme's name stands for, or None for the limit."""
    scheme, colon, matching = str(name).partition(":")
    if choice("scheme", scheme, ALLOWED["scheme"]) == LIMIT and not colon:
        return None
    named: dict[str, Any] = {"scheme": scheme, "matching": matching} if colon else {"scheme": scheme}
    return Options(**options | named)


def _require_use(variants: list[Options | None], given: dict[str, Any], operator: int | str | None) -> None:
    """Refuse an argument that no point would use."""
    if operator and None not in variants:
        raise ValueError(f"a power or a coupling needs the scheme {LIMIT!r}")
    defaults = settings_of(Options) | settings_of(Selection)
    for name, value in given.items():
        if variants == [None] and value != defaults[name].default:
            raise ValueError(f"{name}={value!r} does not apply to {LIMIT!r}, which chooses its own options")


def _distinct(theories: Iterable[object]) -> list[Theory]:
    models: dict[Model, Model] = {}
    for model in map(model_of, theories):
        first = models.setdefault(model, model)
        if first.theory is not model.theory and have_changed(first.fingerprint(), model.fingerprint()):
            cause = hidden_input(type(model.theory)) or "an attribute, or a field with init=False"
            raise ValueError(
                f"two theories have the fields of {model!r}, but differ through {cause}, so their rows would "
                "be confused: make that an ordinary field"
            )
    kinds: dict[str, type] = {}
    for model in models:
        if kinds.setdefault(model.name, type(model.theory)) is not type(model.theory):
            raise ValueError(f"two classes have the name {model.name}, so their rows would be confused")
    return [model.theory for model in models]


def grid(
    theories: object,
    cutoffs: object,
    schemes: object,
    momenta: object,
    options: dict[str, Any],
    wanted: dict[str, Any],
    operator: int | str | None = None,
) -> list[Point]:
    """The distinct points. Those that can share their eigenvectors as guesses stand together.

    `options` and `wanted` are the other arguments of `Options` and of `Selection`.
    """
    axes = {"theories": theories, "cutoffs": cutoffs, "schemes": schemes, "momentum": momenta}
    values = {name: _axis(name, axis) for name, axis in axes.items()}
    check_count(math.prod(map(len, values.values())))
    variants = list(dict.fromkeys(_variant(name, options) for name in values["schemes"]))
    _require_use(variants, options | {"accuracy": wanted["accuracy"]}, operator)
    frames = dict.fromkeys(Selection(momentum=momentum, **wanted) for momentum in values["momentum"])
    rising = sorted({number("emax", emax) for emax in values["cutoffs"]})

    def lowest(theory: Theory, variant: Options | None, frame: Selection) -> Point:
        if variant:
            return Point.of(theory, rising[0], variant, frame)
        return LimitPoint.asked(theory, rising[0], replace(frame, accuracy=0.0), operator)

    spaces: dict[object, list[Point]] = {}
    for theory, frame in product(_distinct(values["theories"]), frames):
        first = [lowest(theory, variant, frame) for variant in variants]
        points = (replace(point, emax=emax) for emax, point in product(rising, first))
        spaces.setdefault(first[0].space, []).extend(points)
    ordered = [point for points in spaces.values() for point in points]
    if operator:  # a name that a kind of theory lacks is refused now
        for point in {
            type(point.theory): point for point in ordered if isinstance(point, LimitPoint)
        }.values():
            point.sequence(here=False)
    return ordered


MOST_COMPARED = 1000  # theories whose fingerprints a resumed scan compares with its file
MOST_WARNINGS = 5  # causes of failure that are reported at once


def _stored_rows(point: Point, file: ScanFile) -> list[Row]:
    """Find the rows of a point. Those of a subclass may lack a field that its ancestor has gained since."""
    settings = point.settings
    rows = whole(file.points.get(key(settings), []))
    if rows or settings["theory"] in LIBRARY:
        return rows
    inherited = fields_of(ancestor_of(point.theory).__name__).values()
    gained = {each.name: each.default for each in inherited if each.name not in FIXED and not each.required}
    earlier = {name: value for name, value in settings.items() if (name, value) not in gained.items()}
    return [
        stored(completed(settings | row), origin_of(row)) for row in whole(file.points.get(key(earlier), []))
    ]


def _sample(items: list[Any], most: int) -> list[Any]:
    return items[:: 1 + len(items) // most] + items[-1:]


def _check_code(models: list[Model], fingerprint_of: Fingerprints, file: ScanFile) -> list[str]:
    """Refuse to resume a theory whose rows come from other code, and return the warnings for its class."""
    known = {}  # the fingerprint of each theory in the file
    for rows in file.points.values():
        if (fingerprint := origin_of(rows[0]).fingerprint) is not None:
            values = frozenset(item for item in rows[0].items() if is_field(item[0]))
            known[rows[0]["theory"], values] = fingerprint
    users = [model for model in models if model.name not in LIBRARY]
    for model in _sample(users, MOST_COMPARED):
        if have_changed(known.get((model.name, frozenset(model.values.items()))), fingerprint_of(model)):
            raise ValueError(
                f"{model!r} has changed since its rows in {file.path} were computed, and the file is left as "
                "it is: scan to a new file, or rename the class to keep both versions in this one"
            )
    messages = []
    for name, model in {model.name: model for model in users}.items():
        if fingerprint_of(model) is None:
            messages.append(f"{name} fails on a small basis, so a later scan cannot tell if it has changed")
        others = [] if hidden_input(type(model.theory)) else [each for each in known if each[0] == name]
        for _, values in _sample(others, 4):
            with suppress(Exception):  # the class may have gained a field, or a limit on one
                if have_changed(
                    known[name, values], model_of(type(model.theory)(**dict(values))).fingerprint()
                ):
                    messages.append(f"{name} has changed, so {file.path} now mixes rows of its two versions")
                    break
    return messages


class _Results:
    """What a scan has so far."""

    def __init__(self, points: list[Point], file: ScanFile | None) -> None:
        self.rows = {point: _stored_rows(point, file) if file else [] for point in points}
        self.failures: list[str] = []
        self.causes = Counter[str]()

    @cached_property
    def name_of(self) -> Callable[[Point], str]:
        return describer(list(self.rows))

    @property
    def missing(self) -> list[Point]:
        return [point for point, rows in self.rows.items() if not rows]

    def fail(self, point: Point, cause: str) -> list[str]:
        """Returns the warnings that are due at once."""
        self.failures.append(f"{self.name_of(point)} failed: {cause}")
        self.causes[cause] += 1
        is_news = self.causes[cause] == 1 and len(self.causes) <= MOST_WARNINGS
        return [self.failures[-1]] if is_news else []

    def closing_warnings(self) -> list[str]:
        messages = []
        if len(self.failures) > min(len(self.causes), MOST_WARNINGS):
            ((cause, count),) = self.causes.most_common(1)
            messages.append(f"{len(self.failures)} points failed, {count} of them as {cause}")
        if warned := [point for point, rows in self.rows.items() if rows and rows[0]["warning"]]:
            first = f"{self.name_of(warned[0])}: {self.rows[warned[0]][0]['warning']}"
            messages.append(f"{len(warned)} points carry a warning. The first is {first}")
        return messages


def _require_room(points: list[Point], here: bool) -> None:
    distinct = {(point.space, point.sectors, point.options, type(point.theory)): point for point in points}
    for point in distinct.values():
        point.require(here)


def _rounded(settings: Key) -> Key:
    names, values = settings
    return names, tuple(f"{value:.5g}" if isinstance(value, float) else value for value in values)


def _is_rounding(one: object, other: object) -> bool:
    """Whether one number is the other with fewer digits, or they are equal."""
    if not (isinstance(one, float) and isinstance(other, float)):
        return one == other
    shortened = ((float(f"{one:.{digits}g}"), float(f"{other:.{digits}g}")) for digits in range(5, 18))
    return any(first == other or second == one for first, second in shortened)


def _near_copies(missing: list[Point], file: ScanFile) -> list[str]:
    """A warning if the file has a point that differs from a new one only by a rounded number."""
    stored = {_rounded(settings): rows[0] for settings, rows in file.points.items() if missing}
    for new in (point.settings for point in missing if stored):
        old = stored.get(_rounded(key(new)), new)
        if key(old) != key(new) and all(_is_rounding(old[name], new[name]) for name in new):
            name = next(name for name in new if old[name] != new[name])
            return [f"{file.path} has {name} = {old[name]!r}, and {new[name]!r} is added as another point"]
    return []


def scan(
    theories: Theory | Iterable[Theory],
    cutoffs: float | Iterable[float],
    schemes: str | Iterable[str],
    *,
    matching: str = "continuum",
    levels: int = 6,
    z2: int | None = None,
    parity: int | None = None,
    momentum: int | Iterable[int] = 0,
    vacuum_term: bool = True,
    k_uv: int = 1000,
    smooth: bool = False,
    vacuum_tower: bool = False,
    winding: bool = False,
    accuracy: float = 0.0,
    power: int | str | None = None,
    coupling: str | None = None,
    out: str | os.PathLike | None = None,
    executor: object = None,
    progress: bool | None = None,
) -> Scan:
    """The spectrum at every combination of a theory, a cutoff, a scheme and a momentum, up to 100,000.

    Each point starts from the eigenvectors of the one before.

    Parameters
    ----------
    theories, cutoffs
        One or several of each, in a list, an array or any other iterable.
    schemes
        A scheme may name its own matching, as in ``"lo:discrete"``. The scheme ``"limit"`` runs
        :func:`extrapolate` up to each cutoff, with its own options. Its rows have ``energy_error`` and
        ``gap_error``.
    matching, levels, z2, parity, vacuum_term, k_uv, smooth, vacuum_tower, winding, accuracy, progress
        As for :func:`spectrum`, and the same for every point.
    power, coupling
        For ``"limit"``, the operator whose matrix elements are extrapolated too.
    momentum
        One or several, as for a dispersion relation.
    out
        A CSV file. Each point is added as it finishes, and the points already there are not
        computed again.
    executor
        Any ``concurrent.futures.Executor``, or a Dask ``Client``. Each worker builds its own operators.

    Returns
    -------
    Scan
        This grid only. Its rows go by circle and frame, then by theory, then by **rising** cutoff, then by
        scheme and level. All but the cutoffs keep the order in which they were given, and repeats are
        dropped. A point that fails does not stop the others: it is reported in a warning and in ``failures``.

    Raises
    ------
    ValueError
        If an argument is not allowed, if `out` could not be kept whole, or if a theory of your own has
        changed since its rows there were computed.
    TooLargeError
        If a point cannot fit in memory.

    Examples
    --------
    >>> from htetlib import Phi4, scan
    >>> table = scan(Phi4(lam=12.0, L=10), [10, 12], ["raw", "lo"], levels=2)
    >>> table.where(scheme="lo", level=1).column("gap").round(4)
    array([0.917 , 0.9147])
    """
    points = grid(
        theories,
        cutoffs,
        schemes,
        momentum,
        options={
            "matching": matching,
            "smooth": smooth,
            "vacuum_term": vacuum_term,
            "vacuum_tower": vacuum_tower,
            "winding": winding,
            "k_uv": k_uv,
        },
        wanted={"z2": z2, "parity": parity, "levels": levels, "accuracy": accuracy},
        operator=operator_of(power, coupling),
    )
    workers = as_executor(executor)
    kinds = {(type(point.theory), type(point)): point for point in points}
    file = None if out is None else ScanFile("out", out, names_in(point.settings for point in kinds.values()))
    fingerprint_of = cache(lambda model: model.fingerprint())
    if file:
        file.load()
        warn(*_check_code(list(dict.fromkeys(point.model for point in points)), fingerprint_of, file))
    results = _Results(points, file)
    missing = results.missing
    _require_room(missing, here=workers is None)
    if file and (missing or not file.outdated):  # an older file is rewritten only to gain a point
        warn(*_near_copies(missing, file))
        file.tidy()

    work = {point: point.work for point in missing}
    done = 0.0
    with (
        bar(progress, sum(work.values()), "scan") as shown,
        closing(outcomes(missing, fingerprint_of, workers, shown)) as stream,
    ):
        for count, (point, outcome) in enumerate(stream, 1):
            if isinstance(outcome, str):
                warn(*results.fail(point, outcome))
            else:
                results.rows[point] = outcome
                if file:
                    file.add(outcome)
            done += work[point]
            shown.reach(done, f"{count} of {len(work)} points")
    if file:
        file.finish()
    warn(*results.closing_warnings())
    return Scan((row for rows in results.rows.values() for row in rows), results.failures)
