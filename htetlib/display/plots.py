"""What the plots share: one colour, marker and line for each scheme."""

from typing import Any

from ..base.checks import choice

# The markers and lines of the first five are the paper's. The colours are Okabe and Ito's.
STYLE = {
    "raw": {"label": "Raw", "color": "#555555", "marker": "*", "linestyle": "-."},
    "lo": {"label": "LO", "color": "#E69F00", "marker": "o", "linestyle": "--"},
    "resummed": {"label": "Resummed", "color": "#CC79A7", "marker": "v", "linestyle": "-"},
    "nlo": {"label": "NLO", "color": "#009E73", "marker": "s", "linestyle": ":"},
    "nnloc": {"label": "NNLoc", "color": "#0072B2", "marker": "^", "linestyle": "-"},
    "nnlo": {"label": "NNLO", "color": "#D55E00", "marker": "D", "linestyle": "-"},
}
LABELS = {"emax": r"$E_{\max}$", "lam": r"$\lambda$", "L": "$L$", "m": "$m$"}


def axes(ax: Any, x: str, y: str) -> Any:
    """The given axes or new ones, with labels."""
    if ax is None:
        import matplotlib.pyplot as plt  # slow to import, and most runs never plot

        ax = plt.subplots(layout="constrained")[1]
    ax.set(xlabel=LABELS.get(x, x), ylabel=y)
    ax.ticklabel_format(axis="y", useOffset=False)
    return ax


def level_axes(ax: Any, x: str, level: int, quantity: str | None) -> tuple[Any, str]:
    """Axes for a level against the column `x`, and the quantity to draw."""
    quantity = choice("quantity", quantity or ("gap" if level else "energy"), ("gap", "energy"))
    return axes(ax, x, rf"$\Delta E_{{{level}}}$" if quantity == "gap" else rf"$E_{{{level}}}$"), quantity


def band(ax: Any, value: float, error: float) -> Any:
    """Mark a limit, and finish the plot."""
    ax.axhspan(value - error, value + error, color="0.8", label="limit, one error each way")
    ax.axhline(value, color="0.3", linewidth=0.8)
    ax.legend(fontsize="small")
    return ax
