"""What the plots share: one colour, marker and line for each scheme."""

from typing import Any

from ._checks import choice

# The markers and lines of the first five are the paper's. The colours are Okabe and Ito's.
STYLE = {
    "raw": {"label": "Raw", "color": "#555555", "marker": "*", "linestyle": "-."},
    "lo": {"label": "LO", "color": "#E69F00", "marker": "o", "linestyle": "--"},
    "resummed": {"label": "Resummed", "color": "#CC79A7", "marker": "v", "linestyle": "-"},
    "nlo": {"label": "NLO", "color": "#009E73", "marker": "s", "linestyle": ":"},
    "nnloc": {"label": "NNLoc", "color": "#0072B2", "marker": "^", "linestyle": "-"},
    "nnlo": {"label": "NNLO", "color": "#D55E00", "marker": "D", "linestyle": "-"},
}


def axes(ax: Any, level: int, quantity: str | None) -> tuple[Any, str]:
    """The given axes or new ones, labelled for a level against the cutoff, and the quantity."""
    quantity = choice("quantity", quantity or ("gap" if level else "energy"), ("gap", "energy"))
    if ax is None:
        import matplotlib.pyplot as plt  # slow to import, and most runs never plot

        ax = plt.subplots(layout="constrained")[1]
    ax.set_xlabel(r"$E_{\max}$")
    ax.set_ylabel(rf"$\Delta E_{{{level}}}$" if quantity == "gap" else rf"$E_{{{level}}}$")
    ax.ticklabel_format(axis="y", useOffset=False)
    return ax, quantity
