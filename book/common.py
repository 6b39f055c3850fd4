"""What every chapter shares: the look of the figures, and the way numbers reach the prose."""

import math
import os
from importlib.util import find_spec

import matplotlib.pyplot as plt
import numpy as np

# Numbers are printed for a reader at a notebook. The book's tools put them into the text instead.
INTERACTIVE = "JPY_SESSION_NAME" in os.environ or not find_spec("myst_nb")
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


def glue(name, value):
    """Store a value for the book's pages, as `myst_nb.glue` does, whose import takes two seconds."""
    if INTERACTIVE:
        return
    from IPython import display, get_ipython

    if shell := get_ipython():
        prefix = "application/papermill.record/"
        formats, metadata = shell.display_formatter.format(value)
        metadata["scrapbook"] = {"name": name, "mime_prefix": prefix}
        display.display({prefix + kind: data for kind, data in formats.items()}, raw=True, metadata=metadata)


def quote(name, value, spec):
    """Make a computed number available to the prose, at a precision that the tests can compare."""
    text = format(value, spec)
    if spec.endswith("e"):
        digits, power = text.split("e")
        text = f"{digits} × 10" + str(int(power)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    glue(name, text.replace("-", "−"))
    if INTERACTIVE:
        print(f"{name.replace('_', ' ')}: {text}")


def with_error(value, error, least):
    """As 0.12345(6), where the bracket is the error of the last digit."""
    if not error:
        return f"{value + 0.0:g}"
    error = max(error, least)
    digits = -math.floor(math.log10(float(f"{error:.0e}")))
    return f"{round(value, digits) + 0.0:.{digits}f}({error * 10**digits:.0f})"


def increasing(name, values, least=2):
    """The distinct values of a parameter as a sorted array, from a number, a list, a range or the like."""
    ordered = np.unique(list(values) if np.iterable(values) else [values])
    if len(ordered) < least:
        raise ValueError(f"this chapter needs at least {least} different {name}, got {values}")
    return ordered


def check_ranges(**ranges):
    """Each argument is a parameter's value or values, and the lowest and highest that the chapter suits."""
    for name, (values, lowest, highest) in ranges.items():
        if not (lowest <= np.min(values) and np.max(values) <= highest):
            raise ValueError(f"this chapter needs {name} from {lowest:g} to {highest:g}, got {values}")


def expect(holds, claim):
    """For a claim of the text that holds for its own parameters, and need not hold for a reader's."""
    if not holds:
        print(f"Note: the text expects {claim}, which these parameters do not give.")


def log_cutoff_axis(ax, ticks):
    ax.set(xscale="log", xlabel=EMAX)
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
