"""Time-ordered diagrams. Time runs from right to left, as in ⟨f|…|i⟩."""

import numpy as np

INK, LEG = "0.1", "#0072B2"
_t = np.linspace(0, 1, 60)


def blank(ax, xlim, ylim, title):
    ax.set(xlim=xlim, ylim=ylim, aspect="equal")
    ax.set_title(title, fontsize=10)
    ax.axis("off")


def loop(ax, left, right, heights):
    """Lines between two vertices, one for each height."""
    for height in heights:
        ax.plot(left + (right - left) * (1 - np.cos(np.pi * _t)) / 2, height * np.sin(np.pi * _t), color=INK)
    ax.plot([left, right], [0, 0], "o", color=INK, markersize=5, zorder=3)


def leg(ax, vertex, end, height):
    """An external line from a vertex to the edge of the picture."""
    x = vertex + (end - vertex) * _t**2
    ax.plot(x, height * (1 - (1 - _t) ** 2), color=LEG)


def two_vertices(ax, legs, out_late, out_early):
    """Two vertices with `legs` external lines each, of which so many go to the final state."""
    blank(ax, (-1.3, 1.3), (-1.05, 1.05), f"{out_late} + {out_early} out" if legs else "no legs")
    loop(ax, -0.45, 0.45, np.linspace(-0.3, 0.3, 4 - legs))
    for vertex, out in (-0.45, out_late), (0.45, out_early):
        for i in range(legs):
            end = -1.25 if i < out else 1.25
            crosses = end * vertex < 0  # such a line is present while the loop is
            leg(ax, vertex, end, (-1) ** i * ((0.75 + 0.35 * vertex) if crosses else 0.3 * (legs - 1)))
    ax.axvline(0, color="0.5", linestyle=":", linewidth=1)


def chain(ax, spectator, title):
    """A chain of bubbles, with four external lines or with two and a spectator."""
    blank(ax, (-0.9, 4.9), (-1.35, 0.8), title)
    for left in 0, 2, 3:
        loop(ax, left, left + 1, (-0.4, 0.4))
    ax.text(1.5, 0, "⋯", ha="center", va="center", fontsize=14)
    for vertex, end in (0, -0.8), (4, 4.8):
        for height in [0] if spectator else [-0.5, 0.5]:
            leg(ax, vertex, end, height)
    if spectator:
        loop(ax, 0, 4, [-1.0])
        ax.text(2, -1.3, "$k$", ha="center")


def hard_loop(ax, lines, title):
    """A loop of so many hard lines, with the other legs of both vertices soft."""
    blank(ax, (-1.3, 1.3), (-0.7, 0.7), title)
    loop(ax, -0.5, 0.5, np.linspace(-0.35, 0.35, lines))
    for side in -1, 1:
        for height in {2: (-0.4, 0.4), 3: (0,), 4: ()}[lines]:
            leg(ax, 0.5 * side, 1.25 * side, height)


def winding(ax, title):
    """Two hard lines, and a soft one that leaves through the top and returns through the bottom."""
    blank(ax, (-1.3, 1.3), (-1.05, 1.05), title)
    loop(ax, -0.5, 0.5, (-0.25, 0.25))
    for side in -1, 1:
        leg(ax, 0.5 * side, 1.25 * side, 0)
        ax.plot([0.5 * side, 0], [0, 0.9 * side], color=LEG)
        ax.axhline(0.9 * side, color="0.5", linestyle="--", linewidth=1)


def triangle(ax, title):
    """Three vertices joined by hard lines, with six soft legs."""
    blank(ax, (-1.3, 1.3), (-1.05, 1.05), title)
    corners = np.array([(-0.55, -0.3), (0.55, -0.3), (0, 0.45), (-0.55, -0.3)])
    ax.plot(*corners.T, "o-", color=INK, markersize=5, zorder=3)
    legs = [(-1.2, 0), (-1.2, -0.7)], [(1.2, 0), (1.2, -0.7)], [(-1.2, 0.8), (1.2, 0.8)]
    for (x, y), ends in zip(corners, legs, strict=False):
        for end in ends:
            ax.plot([x, end[0]], [y, end[1]], color=LEG)


def disconnected(ax, title):
    """A soft vertex that acts while a hard vacuum loop is under way."""
    blank(ax, (-1.3, 1.3), (-1.5, 0.6), title)
    loop(ax, -0.7, 0.7, np.linspace(-0.4, 0.4, 4))
    for end in (-1.25, -0.7), (-1.25, -1), (-1.25, -1.3), (1.25, -1):
        ax.plot([0, end[0]], [-1, end[1]], color=LEG)
    ax.plot(0, -1, "o", color=INK, markersize=5, zorder=3)


def _background(ax, x, y, count):
    for end in np.linspace(-0.25, 0.25, count + 2)[1:-1] * count:
        ax.plot([x, x + end], [y, y + np.copysign(0.45, y - 0.01)], color=LEG)


def _cut(ax, x, name):
    ax.plot([x, x], [-0.75, 0.85], ":", color="0.5", linewidth=1)
    ax.text(x, -0.98, name, ha="center")


def three_vertices(ax, title):
    """One line passes the middle vertex by, which takes two from the left and one from the right."""
    blank(ax, (-1.5, 1.5), (-1.05, 0.95), title)
    loop(ax, -1.1, 0, (-0.2, 0.2))
    loop(ax, 0, 1.1, [0])
    loop(ax, -1.1, 1.1, [0.7])
    for x, legs in (-1.1, 1), (0, 1), (1.1, 2):
        _background(ax, x, 0, legs)
    _cut(ax, -0.55, "$a$")
    _cut(ax, 0.55, "$b$")


def with_counterterm(ax, title):
    blank(ax, (-1.5, 1.5), (-1.05, 0.95), title)
    loop(ax, -0.7, 0.7, (-0.35, 0, 0.35))
    ax.plot(0.7, 0, "s", color=INK, markerfacecolor="white", markersize=10, zorder=4)
    for x in -0.7, 0.7:
        _background(ax, x, 0, 1)
    _cut(ax, 0, "$a$")


def beside_spectator(ax, title):
    """A vacuum bubble, and a soft particle that passes it."""
    blank(ax, (-1.3, 1.3), (-0.7, 0.7), title)
    loop(ax, -0.5, 0.5, np.linspace(-0.35, 0.35, 4))
    ax.plot([-1.25, 1.25], [-0.55, -0.55], color=LEG)
    ax.text(0.9, -0.47, "$x$", color=LEG)
    ax.axvline(0, color="0.5", linestyle=":", linewidth=1)


def third_order(ax, lines, title):
    """Three vertices, with so many lines on each side of their triangle. The other fields are legs."""
    blank(ax, (-1.4, 1.4), (-0.9, 1.25), title)
    corners = 0.75 * np.exp(2j * np.pi * (np.arange(3) / 3 + 1 / 4))
    for side, (start, end) in enumerate(zip(corners, np.roll(corners, -1), strict=True)):
        for bulge in [0] if lines[side] == 1 else [-0.12, 0.12]:
            path = start + (end - start) * (_t + 1j * bulge * np.sin(np.pi * _t))
            ax.plot(path.real, path.imag, color=INK)
        legs = 4 - lines[side] - lines[side - 1]
        for angle in np.arange(legs) - (legs - 1) / 2:
            tip = start * (1 + 0.6 * np.exp(1j * angle))
            ax.plot([start.real, tip.real], [start.imag, tip.imag], color=LEG)
    ax.plot(corners.real, corners.imag, "o", color=INK, markersize=5, zorder=3)
