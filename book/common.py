"""What every chapter shares: the look of the figures, and the way numbers reach the prose."""

import os

import matplotlib.pyplot as plt

try:
    from myst_nb import glue
except ImportError:  # a downloaded chapter needs none of the book's tools

    def glue(name, value, display):
        if isinstance(value, str):
            print(f"{name} = {value}")


QUICK = os.environ.get("HTET_QUICK", "") not in ("", "0")

plt.rcParams.update(
    {
        "figure.figsize": (7, 4),
        "figure.dpi": 110,
        "figure.constrained_layout.use": True,
        "axes.grid": True,
        "axes.formatter.useoffset": False,
        "grid.alpha": 0.25,
        "legend.fontsize": "small",
        "lines.linewidth": 1.2,
        "lines.markersize": 4,
    }
)
EMAX = r"$E_{\max}$"
BLUE, RED, GREEN = "#0072B2", "#D55E00", "#009E73"
_LOOKS = {  # as in the library's own plots
    "raw": ("Raw", "#555555", "*", "-."),
    "lo": ("LO", "#E69F00", "o", "--"),
    "resummed": ("Resummed", "#CC79A7", "v", "-"),
    "nlo": ("NLO", GREEN, "s", ":"),
    "nnloc": ("NNLoc", BLUE, "^", "-"),
    "nnlo": ("NNLO", RED, "D", "-"),
}


def style(scheme, **changes):
    """The label, colour, marker and line of a scheme."""
    return dict(zip(("label", "color", "marker", "linestyle"), _LOOKS[scheme], strict=True)) | changes


def quote(name, value, spec):
    """Make a computed number available to the prose, at a precision that the tests can compare."""
    text = format(value, spec)
    if spec.endswith("e"):
        digits, power = text.split("e")
        text = f"{digits} × 10" + str(int(power)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    glue(name, text.replace("-", "−"), display=False)


def log_cutoff_axis(ax, ticks):
    ax.set(xscale="log", xlabel=EMAX)
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
