"""The base of every theory, a user's or the library's."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar

from ..base.checks import listed, number, within
from ..base.settings import Settings, settings_of
from ..circle.states import Circle
from .model import Convergence, Hamiltonian, Options, Selection
from .space import Cost, Sector, Space

if TYPE_CHECKING:
    from ..circle.basis import Basis

EXTREME = 1e30  # masses and sizes within this factor of 1 keep every power that is needed in floating point
LIBRARY: dict[str, type["Theory"]] = {}  # its own theories, by name


@dataclass(frozen=True)
class Theory(Settings, ABC):
    """A scalar field on a circle, with H = H0 + ``interaction``. Subclass it for a theory of your own.

    A subclass is a frozen dataclass with the fields ``L`` and ``m``, which give the circle and the mass of
    the basis. Its other fields may be floats, ints, bools or strings. Each becomes a column of a scan, so
    none may have the name of `another column <scans.html#the-file>`_. The scheme is ``"raw"``. With
    ``smooth=True`` the cutoff function multiplies the interaction on both sides.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> from htetlib import spectrum
    >>> @dataclass(frozen=True)
    ... class Sextic(Theory):
    ...     g6: float
    ...     L: float
    ...     m: float = 1.0
    ...     symmetries = "z2", "parity"
    ...
    ...     def interaction(self, basis):
    ...         return self.g6 * basis.operator("H6")
    >>> round(float(spectrum(Sextic(0.05, 6), 14, scheme="raw").gaps[1]), 3)
    0.998
    """

    # The core calls the members with an underscore. Their defaults suit a user's theory, and a theory of the
    # library replaces those that it knows better.
    _schemes: ClassVar[Collection[str]] = ("raw",)
    _why_no_scheme: ClassVar[str] = "nothing is matched for it, so add any counterterms to its interaction"
    _refused: ClassVar[Mapping[str, str]] = dict.fromkeys(
        ["matching", "k_uv", "winding", "vacuum_tower", "vacuum_term"], _why_no_scheme
    )  # the options that must keep their defaults, each with its reason

    if TYPE_CHECKING:

        @property
        def L(self) -> float:
            """The circumference, which is a field of each theory."""

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith(f"{__package__}.") and "_hamiltonian" in vars(cls):
            LIBRARY[cls.__name__] = cls
        elif "interaction" in vars(cls):  # whatever a parent has matched was for another interaction
            for name in "_schemes", "_why_no_scheme", "_refused", "_check", "_hamiltonian", "_cost":
                setattr(cls, name, vars(Theory)[name])
            cls._convergence = Theory._convergence  # type: ignore[method-assign]

    @abstractmethod
    def interaction(self, basis: "Basis") -> Any:
        """H − H0 on a basis of one momentum, as a sparse matrix, an array or a ``LinearOperator``.

        It may be complex or not symmetric, and may depend on ``basis.emax``, as a counterterm does.
        """

    @property
    def symmetries(self) -> Collection[str]:
        """Which of ``"z2"`` and ``"parity"`` hold. Set it in the class, as above. By default neither does.

        Each halves the matrices, and gives the levels a quantum number.
        """
        return ()

    @property
    def _basis_mass(self) -> float:
        """The mass of the free boson whose states are the basis. It is the unit of every tolerance."""
        return self.m  # type: ignore[attr-defined]

    @property
    def _name(self) -> str:
        """In a table. That of a theory of the library stands for it alone."""
        kind = type(self)
        is_namesake = LIBRARY.get(kind.__name__, kind) is not kind
        return f"{kind.__module__}.{kind.__name__}" if is_namesake else kind.__name__

    @property
    def _values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in settings_of(type(self))}

    @property
    def _title(self) -> str:
        """Its settings, for the head of a table."""
        parts = [
            f"{name} = {value:{'g' if isinstance(value, float) else ''}}"
            for name, value in self._values.items()
        ]
        return ", ".join([type(self).__name__, *parts])

    def _broken_by(self, symmetry: str) -> str:
        """The end of the sentence "z2 is no symmetry …", for one that it lacks."""
        return f"of {type(self).__name__}, whose `symmetries` do not name it"

    def _sectors(self, wanted: Selection) -> tuple[Sector, ...]:
        """Those that are searched. Raises ValueError if it has none for this selection."""
        declared = list(listed(self.symmetries))
        reasons = ["" if name in declared else self._broken_by(name) for name in Sector._fields]
        return wanted.sectors(*reasons)

    def _space(self, emax: float, momenta: tuple[int, ...]) -> Space:
        return Circle(self.L, emax, self._basis_mass, momenta=momenta)

    def _check(self, options: Options) -> None:
        """Raise ValueError, with the reason, for a scheme or an option that it lacks at every cutoff."""
        kind = f"a {type(self).__name__} theory"
        if options.scheme not in self._schemes:
            allowed = " or ".join(map(repr, self._schemes))
            raise ValueError(
                f"scheme must be {allowed} for {kind}, got {options.scheme!r}: {self._why_no_scheme}"
            )
        for name, reason in self._refused.items():
            if getattr(options, name) != settings_of(Options)[name].default:
                raise ValueError(f"{name}={getattr(options, name)!r} does not apply to {kind}: {reason}")

    def _hamiltonian(self, emax: float, options: Options) -> Hamiltonian:
        """Raises ValueError if the cutoff does not suit the options."""
        from ..circle.custom import CustomHamiltonian

        self._check(options)
        return CustomHamiltonian.of(self, emax, options)

    def _cost(self, space: Any, sector: Sector, options: Options, levels: int, builds: int) -> Cost:
        """Of finding so many levels in a sector, while the operators of `builds` such sectors are kept."""
        from ..circle.custom import cost

        return cost(space, sector, levels, builds)

    @property
    def _convergence(self) -> Convergence:
        raise ValueError(
            f"a {type(self).__name__} theory cannot be extrapolated, as the form of its truncation error is "
            "not "
            "known: scan it over several cutoffs, and fit the form that you derive"
        )


def check_theory(theory: object) -> Theory:
    """Raises ValueError for anything but a theory, and for a user's class that is not laid out as one."""
    if not isinstance(theory, Theory):
        raise ValueError(
            "theory must be a Phi4, a Schwinger or another Theory, such as Phi4(lam=12.0, L=10), got "
            f"{theory!r}"
        )
    kind = type(theory)
    if kind in LIBRARY.values():
        return theory
    if not fields(kind) or (vars(kind).get("__annotations__") and "__dataclass_fields__" not in vars(kind)):
        raise ValueError(f"{kind.__name__} must have the decorator @dataclass(frozen=True), and some fields")
    Settings.__post_init__(theory)  # which its own may have replaced
    try:
        L, m = theory.L, theory._basis_mass
    except AttributeError as error:
        raise ValueError(f"a theory needs the fields L and m, which give its basis: {error}") from None
    check_size(L, m)
    if unknown := [name for name in listed(theory.symmetries) if name not in Sector._fields]:
        raise ValueError(f"symmetries may name 'z2' and 'parity' only, got {unknown[0]!r}")
    return theory


def check_size(L: float, m: float) -> None:
    within("m", m, 1 / EXTREME, EXTREME)
    within("m * L", m * number("L", L), 1 / EXTREME, EXTREME)
