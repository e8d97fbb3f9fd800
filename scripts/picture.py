"""Draw docs/hyperbolic.svg: a slice of a hyperbolicity cone, and the paper's radial step in it."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from hfsolve.cones import ElementarySymmetric
from hfsolve.linalg.arrays import Array

# A point of the plane has five rows, its distances from the sides of a pentagon. p is their e_4.
ANGLES, DISTANCES = np.radians([50, 125, 195, 270, 340]), np.array([0.55, 1.5, 0.8, 1.0, 1.5])
NORMALS = np.c_[np.cos(ANGLES), np.sin(ANGLES)] / DISTANCES[:, None]
CONE = ElementarySymmetric(5, 4)
CURVE, FILL, MARK = "#1f4e79", "#dbe9f6", "#c0392b"


def eigenvalues(point: Array) -> Array:
    return CONE.eigenvalues(1 - NORMALS @ point)


def oval(place: int) -> Array:
    """Where this eigenvalue is zero. The origin is e."""
    turns = np.linspace(0, 2 * np.pi, 181)
    return np.array([ray / (1 - eigenvalues(ray)[place]) for ray in np.c_[np.cos(turns), np.sin(turns)]])


def draw_cone(axes: Any, title: str, reach: float) -> None:
    axes.fill(*oval(0).T, facecolor=FILL, edgecolor=CURVE)
    axes.plot(0, 0, "ko", markersize=4)
    axes.annotate("e", (0, 0), (-3, 6), textcoords="offset points")
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", title=title)
    axes.set_axis_off()


def draw_roots(axes: Any) -> None:
    draw_cone(axes, "Each line through e meets p = 0\nin 4 real points", 5.4)
    axes.plot(*oval(1).T, color=CURVE)
    ray = np.array([np.cos(0.15), np.sin(0.15)])
    axes.plot(*np.outer([-5.4, 5.4], ray).T, color="grey", linewidth=0.8)
    axes.plot(*(ray / (1 - eigenvalues(ray)[:, None])).T, "o", color=MARK, markersize=5)
    axes.text(0.1, -0.9, "K", ha="center", color=CURVE)


def draw_radial_step(axes: Any) -> None:
    draw_cone(axes, "Raising the least eigenvalue on one level\nlowers the radial projection", 2.3)
    level = -1.7
    axes.axhline(level, color="grey", linewidth=0.8)
    best = max(np.linspace(-2, 2, 201), key=lambda along: eigenvalues(np.array([along, level]))[0])
    for number, along in enumerate(best - np.array([2.2, 1.1, 0.0])):
        point = np.array([along, level])
        axes.plot([0, along], [0, level], ":", color="grey")
        axes.plot(*point, "ko", markersize=4)
        axes.plot(*point / (1 - eigenvalues(point)[0]), "o", color=MARK, markersize=5)
        axes.text(along, level - 0.3, f"x{number}: {eigenvalues(point)[0]:.2f}", ha="center")
    axes.text(2.3, level + 0.08, "c.x = z", color="grey", ha="right")
    axes.annotate("", (-1.9, -0.6), (-1.9, 0.4), arrowprops={"arrowstyle": "->"})
    axes.text(-1.9, 0.5, "better", ha="center")


if __name__ == "__main__":
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    draw_roots(left)
    draw_radial_step(right)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "hfsolve"}):
        figure.savefig(Path(__file__).resolve().parent.parent / "docs" / "hyperbolic.svg", metadata={"Date": None})
