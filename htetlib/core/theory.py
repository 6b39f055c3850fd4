"""The class that users extend. It holds their data and their methods, and a `Model` solves it."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from ..base.checks import number, within
from ..base.settings import Settings, settings_of

EXTREME = 1e30  # masses and sizes within this factor of 1 keep every power that is needed in floating point


@dataclass(frozen=True, eq=False)
class Theory(Settings, ABC):
    """A scalar field on a circle, with H = H0 + ``interaction``. Subclass it for a theory of your own.

    A subclass is a frozen dataclass with the fields ``L`` and ``m``, which give the circle and the mass of
    the basis. Its other fields may be floats, ints, bools or strings. Each becomes a column of a scan, so
    none may have the name of `another column <scans.html#the-file>`_. The scheme is ``"raw"``. With
    ``smooth=True`` the cutoff function multiplies the interaction on both sides.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> from htetlib import Theory, spectrum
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

    if TYPE_CHECKING:

        @property
        def L(self) -> float:
            """The circumference, which is a field of each theory."""

    @abstractmethod
    def interaction(self, basis: Any) -> Any:
        """H − H0 on a `basis` of one momentum, as a sparse matrix, an array or a ``LinearOperator``.

        It may be complex or not symmetric, and may depend on ``basis.emax``, as a counterterm does.
        """

    @property
    def symmetries(self) -> Collection[str]:
        """Which of ``"z2"`` and ``"parity"`` hold. Set it in the class, as above. By default neither does.

        Each halves the matrices, and gives the levels a quantum number. They are checked on a small basis.
        """
        return ()


def _declares_fields(kind: type) -> bool:
    try:
        annotations = inspect.get_annotations(kind)
    except NameError:  # since Python 3.14 they are evaluated here
        return True
    return any(name != "symmetries" and "ClassVar" not in str(hint) for name, hint in annotations.items())


def hidden_input(kind: type) -> str:
    """Name what keeps a class from being built again from its fields, or return an empty text."""
    names = {member.name for member in fields(kind) if member.init}
    arguments = inspect.signature(kind).parameters.keys()
    if extra := arguments - names:
        return f"the InitVar or argument {min(extra)}, which is no field"
    return "an __init__ that does not take every field" if names - arguments else ""


def check_decorator(kind: type) -> None:
    if not fields(kind) or ("__dataclass_fields__" not in vars(kind) and _declares_fields(kind)):
        raise ValueError(f"{kind.__name__} must have the decorator @dataclass(frozen=True), and some fields")


def check_fields(theory: Theory) -> None:
    """Raise ValueError for a user's class that is not laid out as a theory."""
    kind = type(theory)
    check_decorator(kind)
    if unset := [name for name in settings_of(kind) if not hasattr(theory, name)]:
        raise ValueError(f"the __init__ of {kind.__name__} must set the field {unset[0]}")
    Settings.__post_init__(theory)  # which its own may have replaced


def check_size(L: float, m: float) -> None:
    within("m", m, 1 / EXTREME, EXTREME)
    within("m * L", m * number("L", L), 1 / EXTREME, EXTREME)
