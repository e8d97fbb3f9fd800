"""A picture of a convergence log."""

from __future__ import annotations

import os
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from hfsolve.model.progress import Progress
from hfsolve.runtime.errors import InputError
from hfsolve.runtime.extras import require_extra
from hfsolve.runtime.files import atomic_writer
from hfsolve.solutions.records import printable

_TRACKS = {"AGM1": ("AGM1 (coarse)", "#0072b2"), "AGM2": ("AGM2 (fine)", "#d55e00")}


def require_plotting(path: str) -> None:
    if not path.lower().endswith((".png", ".svg")):
        raise InputError(f"{path}: a picture's name ends in .png or .svg")
    require_extra("plot", "matplotlib")


def _series(rows: Sequence[Progress], name: str) -> tuple[list[int], list[float]]:
    known = [row for row in rows if getattr(row, name) is not None]
    return [row.gradients for row in known], [getattr(row, name) for row in known]


def _draw_values(axes: Any, rows: Sequence[Progress]) -> None:
    late = []
    for name, colour in (("objective", "#222222"), ("bound", "#009e73")):
        gradients, values = _series(rows, name)
        axes.step(
            gradients, values, where="post", color=colour, label=name, marker="o", markevery=[-1] if values else []
        )
        late += values[len(values) // 4 :]
    # The first values are often orders of magnitude away, and would flatten all the rest.
    if late and (spread := max(late) - min(late)) > 0:
        axes.set_ylim(min(late) - 0.3 * spread, max(late) + 0.3 * spread)
    axes.set_ylabel("value")
    axes.legend(loc="upper right", ncols=2, frameon=False)


def _draw_tracks(axes: Any, rows: Sequence[Progress]) -> None:
    with_eigenvalue = [row for row in rows if row.lambda_min is not None]
    for track, (label, colour) in _TRACKS.items():
        if own := [row for row in with_eigenvalue if row.track == track]:
            axes.plot(*_series(own, "lambda_min"), ".", color=colour, markersize=4, label=label)
    restarts = [new for old, new in pairwise(with_eigenvalue) if new.round == old.round and new.outer > old.outer]
    if restarts:
        axes.plot(*_series(restarts, "lambda_min"), "^", color="#222222", fillstyle="none", label="restart")
    if any(abs(row.lambda_min or 0.0) > 10 for row in with_eigenvalue):
        axes.set_yscale("symlog")
    axes.set(ylabel=r"$\lambda_{\min}$", xlabel="gradients (grey lines: new rounds)")
    if with_eigenvalue:
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 0.98), ncols=3, frameon=False)


def draw(rows: Sequence[Progress], path: str, title: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 7), layout="constrained")
    values, gaps, tracks = figure.subplots(3, sharex=True)
    figure.suptitle(printable(os.path.basename(title)), parse_math=False)
    _draw_values(values, rows)
    gradients, sizes = _series([row for row in rows if row.gap], "gap")
    gaps.step(gradients, sizes, where="post", color="#222222", marker="o", markevery=[-1] if sizes else [])
    gaps.set(ylabel="gap", yscale="log" if sizes else "linear")
    _draw_tracks(tracks, rows)
    for axes in (values, gaps, tracks):
        axes.spines[["top", "right"]].set_visible(False)
        for old, new in pairwise(rows):
            if new.round > old.round:
                axes.axvline(new.gradients, color="#dddddd", linewidth=0.8, zorder=0)
    with atomic_writer(path, binary=True) as stream:
        figure.savefig(stream, format=path[-3:].lower(), dpi=110)
