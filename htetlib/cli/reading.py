"""From parsed arguments to the library's own."""

import math
from argparse import Namespace
from itertools import product
from typing import Any

from .._theory import THEORIES
from ..base.checks import listed
from ..base.settings import Setting, arguments_for
from ..interface.options import Options, Selection
from ..interface.theory import Theory
from ..scans.columns import OWN, THEORY
from ..scans.grid import check_count
from .arguments import COUPLINGS, flag_of


def values_of(args: Namespace, setting: Setting) -> list[Any]:
    """The values that were given for a setting, in whichever of its units. Empty if there are none."""
    for unit in setting.units:
        if getattr(args, unit.name) is not None:
            return [unit.size * value for value in listed(getattr(args, unit.name))]
    given = getattr(args, setting.name)
    return [] if given is None else list(listed(given))


def theories(args: Namespace) -> list[Theory]:
    kind = next(name for name, coupling in COUPLINGS.items() if values_of(args, coupling))
    given = {name: values for name, own in THEORY.items() if (values := values_of(args, own))}
    if strangers := [name for name in given if name not in OWN[kind]]:
        chosen_by = flag_of(COUPLINGS[kind].name)
        raise ValueError(f"{flag_of(strangers[0])} does not belong to {kind}, the theory of {chosen_by}")
    check_count(math.prod(map(len, given.values())))
    return [THEORIES[kind](**dict(zip(given, own, strict=True))) for own in product(*given.values())]


def options(args: Namespace) -> dict[str, Any]:
    return arguments_for(Options, vars(args))


def selection(args: Namespace) -> dict[str, Any]:
    return arguments_for(Selection, vars(args))
