"""A picture of a design: the chosen points over the variance of prediction, or a graph's kept edges."""

from __future__ import annotations

from typing import Any

import numpy as np

from hfsolve.experiments.answer import Design
from hfsolve.experiments.graphs import Graph
from hfsolve.linalg.arrays import Array, max_by, sum_by
from hfsolve.runtime.files import atomic_writer
from hfsolve.solutions.records import printable

_CHOSEN, _FIXED, _LEFT_OUT = "#d55e00", "#222222", "#c8c8c8"
# Beyond so many distinct points the picture shows a sample.
_MOST_POINTS = 20_000


def _variances(design: Design) -> Array:
    """At each candidate, in units of one observation's."""
    model, amounts = design._model, np.zeros(design._model.trials)
    amounts[model.trial_of_row] = design.amounts
    found = [cone.dual_point(model.weights(amounts)) for cone in model.cones]
    rows = len(model.trial_of_row)
    return np.mean([np.zeros(rows) if own is None else own[:rows] for own in found], axis=0)


def _axis(design: Design, name: str, axis: Any) -> Array:
    table = design._candidates.table
    axis.set_label_text(printable(name), parse_math=False)
    if table.is_numeric(name):
        return table.values(name)
    levels, places = table.levels(name)
    axis.set_ticks(range(len(levels)), [printable(level) for level in levels], parse_math=False)
    return places.astype(float)


def _draw_points(figure: Any, axes: Any, design: Design) -> None:
    """Over the first two factors. The variance is the largest over the others."""
    table, variances = design._candidates.table, _variances(design)
    names = sorted(design._candidates.factors, key=lambda name: not table.is_numeric(name))
    names = [name for name in names if len(set(table.columns[name].tolist())) > 1][:2] or list(table.columns)[:1]
    places = np.column_stack(
        [_axis(design, name, axis) for name, axis in zip(names, (axes.xaxis, axes.yaxis), strict=False)]
    )
    points, owners = np.unique(places, axis=0, return_inverse=True)
    most, amounts = max_by(owners.ravel(), variances, len(points)), sum_by(owners.ravel(), design.amounts, len(points))
    shown = slice(None, None, 1 + len(points) // _MOST_POINTS)
    if len(names) == 1:
        points = np.c_[points, most]
        axes.plot(*points[shown].T, color=_FIXED)
        axes.set_ylabel("variance of prediction")
    else:
        if len(points) > 8 and np.linalg.matrix_rank(points - points.mean(axis=0)) == 2:
            shades = axes.tricontourf(*points[shown].T, most[shown], levels=12, cmap="Blues")
        else:
            shades = axes.scatter(*points.T, c=most, s=400, marker="s", cmap="Blues")
        figure.colorbar(shades, label="largest variance of prediction")
    used = amounts > 0
    sizes = 20 + 130 * amounts[used] / amounts.max()
    axes.scatter(*points[used].T, s=sizes, color=_CHOSEN, edgecolors="white", zorder=3, clip_on=False)


def _places(graph: Graph) -> Array:
    """The poses' own; else from the Laplacian's lowest eigenvectors."""
    if graph.places is not None:
        return graph.places
    from hfsolve.linalg.sparse.ldl import factorised

    incidence = graph._replace(weights=np.ones(len(graph.weights))).incidence()
    solve, places = factorised(incidence.T @ incidence), np.random.default_rng(0).standard_normal((len(graph.nodes), 2))
    for _ in range(40):
        places = np.linalg.qr(places - places.mean(axis=0))[0]
        places = np.column_stack([np.r_[0.0, solve(column[1:].copy())] for column in places.T])
    return np.linalg.qr(places - places.mean(axis=0))[0]


def _draw_graph(axes: Any, design: Design, graph: Graph) -> None:
    from matplotlib.collections import LineCollection

    places, is_fixed = _places(graph), design._model.fixed[design._model.trial_of_row] > 0
    segments, is_chosen = np.stack([places[graph.first], places[graph.second]], axis=1), design.amounts > 0
    widths = 0.3 + 1.5 * design.amounts[is_chosen] / design.amounts.max()
    kinds = ("left out", ~is_fixed & ~is_chosen, _LEFT_OUT, 0.5), ("fixed", is_fixed, _FIXED, 0.7)
    for label, shown, colour, width in (*kinds, ("chosen", is_chosen, _CHOSEN, widths)):
        if shown.any():
            axes.add_collection(LineCollection(list(segments[shown]), colors=colour, linewidths=width, label=label))
    for node, place in zip(graph.nodes, places, strict=True) if len(graph.nodes) <= 40 else ():
        axes.text(*place, printable(node), ha="center", va="center", backgroundcolor="white", parse_math=False)
    axes.autoscale()
    axes.set(aspect="equal")
    axes.set_axis_off()
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0.0), ncols=3, frameon=False)


def draw(design: Design, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 5.5), layout="constrained")
    axes, graph = figure.subplots(), design._candidates.graph
    _draw_points(figure, axes, design) if graph is None else _draw_graph(axes, design, graph)
    axes.set_title(f"Criterion {design.criterion}, efficiency at least {np.floor(1000 * design.efficiency) / 10:.1f}%")
    with atomic_writer(path, binary=True) as stream:
        figure.savefig(stream, format=path[-3:].lower(), dpi=110)
