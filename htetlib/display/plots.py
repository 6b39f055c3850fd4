"""What the plots share: one colour, marker and line for each scheme, and the labels."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from ..base.checks import choice, integer, listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Look(NamedTuple):
    label: str
    color: str
    marker: str
    linestyle: str


# The markers and lines of the first five are the paper's. The colours are Okabe and Ito's.
STYLE = {
    "raw": Look("Raw", "#555555", "*", "-."),
    "lo": Look("LO", "#E69F00", "o", "--"),
    "resummed": Look("Resummed", "#CC79A7", "v", "-"),
    "nlo": Look("NLO", "#009E73", "s", ":"),
    "nnloc": Look("NNLoc", "#0072B2", "^", "-"),
    "nnlo": Look("NNLO", "#D55E00", "D", "-"),
    "limit": Look("Limit", "#000000", "o", "-"),
}
LABELS = {
    "emax": r"$E_{\max}$",
    "lam": r"$\lambda$",
    "L": "$L$",
    "m": "$m$",
    "momentum": r"momentum, in units of $2\pi/L$",
}


def style(scheme: str) -> dict[str, Any]:
    """Return the look of a scheme as keywords of `plot`."""
    return STYLE[scheme]._asdict()


def axes(ax: "Axes | None", xlabel: str, ylabel: str) -> "Axes":
    """The given axes or new ones, with labels."""
    if ax is None:
        import matplotlib.pyplot as plt  # slow to import, and most runs never plot

        _, ax = plt.subplots(layout="constrained")
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.ticklabel_format(axis="y", useOffset=False)
    return ax


def colour(n: int) -> str:
    """Return the colour of the n-th curve, in a plot whose colours do not tell the scheme."""
    return f"C{n}"


def levels_of(level: object, highest: int) -> list[int]:
    levels = list(dict.fromkeys(integer("level", asked, 0, highest) for asked in listed(level)))
    if not levels:
        raise ValueError("level must not be empty")
    return levels


def quantity_of(levels: Collection[int], quantity: str | None, others: Collection[str] = ()) -> str:
    """What is drawn of the levels."""
    default = "gap" if all(levels) else "energy"
    return choice("quantity", quantity or default, ("gap", "energy", *others))


def level_label(levels: Sequence[int], quantity: str, momenta: Collection[int]) -> str:
    """Label the axis of these levels. In a moving frame a gap is not the ΔE of the rest frame."""
    level = levels[0] if len(levels) == 1 else "n"
    if quantity == "imag":
        return rf"Im $E_{{{level}}}$"
    if quantity.startswith("element_"):
        return rf"$\langle {level}|O|{quantity.removeprefix('element_')}\rangle$"
    if not any(momenta):
        return rf"$\Delta E_{{{level}}}$" if quantity == "gap" else rf"$E_{{{level}}}$"
    symbol = rf"$E_{{{level}}}(P) - E_0(P)$" if quantity == "gap" else rf"$E_{{{level}}}(P)$"
    if len(momenta) > 1:
        return symbol
    (momentum,) = momenta
    return f"{symbol}, at momentum {momentum}"


def band(ax: "Axes", value: float, error: float, is_named: bool = True) -> "Axes":
    """Mark a limit, and finish the plot."""
    ax.axhspan(
        value - error, value + error, color="0.8", label="limit, one error each way" if is_named else None
    )
    ax.axhline(value, color="0.3", linewidth=0.8)
    ax.legend(fontsize="small")
    return ax
