"""The benchmark's rows as the table and the plot of performance.md."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from suites import SUITES, Suite

from hfsolve.linalg.arrays import Array
from hfsolve.verify import FEASIBILITY

Row = dict[str, str]

HEADER = [
    "suite",
    "limit",
    "solver",
    "solved",
    "and feasible",
    "ratio, both solve",
    "ratio, all",
    "longest",
    "most memory",
]
# A profile of fewer cases says little.
_PROFILED_CASES = 8
_EXTREMES = (("seconds", 1, "s"), ("megabytes", 0, "MB"))
_COLOURS = ["hfsolve", "scs", "sdpa", "csdp", "dsdp5", "clarabel", "highs", "special"]


def _runs(rows: list[Row], name: str) -> list[list[Row]]:
    """For each solver, the cases that all have run."""
    found = {(row["case"], row["solver"]): row for row in rows if row["suite"] == name}
    solvers = SUITES[name].solvers
    cases = sorted({case for case, _ in found if all((case, solver) in found for solver in solvers)})
    return [[found[case, solver] for case in cases] for solver in solvers]


def _seconds(runs: list[Row]) -> Array:
    return np.array([float(run["seconds"]) if run["solved"] == "True" else np.inf for run in runs])


def _ratio(theirs: Array, ours: Array) -> str:
    return f"{float(f'{geometric_mean(theirs / ours):.2g}'):g}" if len(ours) else ""


def _lines(suite: Suite, runs: list[list[Row]]) -> Iterator[list[str]]:
    ours = _seconds(runs[0])
    limit = float(runs[0][0]["limit"])
    for solver, own in zip(suite.solvers, runs, strict=True):
        seconds = _seconds(own)
        solved = [run for run in own if run["solved"] == "True"]
        judged = [float(run["infeasibility"]) <= FEASIBILITY for run in solved if run["infeasibility"]]
        both = np.isfinite(seconds + ours)
        lead = [suite.title, f"{limit:g} s"]
        ratios = ["", ""]
        if own is not runs[0]:
            lead = ["", ""]
            ratios = [_ratio(seconds[both], ours[both]), _ratio(*np.minimum([seconds, ours], limit))]
        yield [
            *lead,
            solver if " " not in solver else f"`{solver.partition(' ')[2]}`",
            f"{len(solved)} of {len(own)}",
            str(sum(judged)) if judged else "",
            *ratios,
            *(
                [f"{max(float(run[key]) for run in solved):,.{digits}f} {unit}" for key, digits, unit in _EXTREMES]
                if solved
                else ["", ""]
            ),
        ]


def table(rows: list[Row]) -> str:
    lines = [HEADER, ["---"] * len(HEADER)]
    for name, suite in SUITES.items():
        if (runs := _runs(rows, name))[0]:
            lines += _lines(suite, runs)
    return "".join("| " + " | ".join(line) + " |\n" for line in lines)


def draw_profile(rows: list[Row], path: Path) -> None:
    """Dolan and More's profile: the share of cases that each solver solves within a factor of the fastest."""
    from matplotlib import rcParams
    from matplotlib.figure import Figure

    rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "profile"})
    with_peers = [name for name, suite in SUITES.items() if suite.solvers[-1] in _COLOURS[1:]]
    chosen = {name: runs for name in with_peers if len((runs := _runs(rows, name))[0]) >= _PROFILED_CASES}
    figure = Figure(figsize=(10, 2.6 * max(-(-len(chosen) // 3), 1)), layout="constrained")
    for index, (name, runs) in enumerate(chosen.items(), 1):
        axes = figure.add_subplot(-(-len(chosen) // 3), 3, index)
        times = np.array(list(map(_seconds, runs)))
        for solver, own in zip(SUITES[name].solvers, times, strict=True):
            solved = np.isfinite(own)
            factors = np.r_[1, np.sort(own[solved] / times.min(axis=0)[solved]), 1e3]
            shares = np.r_[0 : solved.sum() + 1, solved.sum()] / len(own)
            axes.step(factors, shares, where="post", color=f"C{_COLOURS.index(solver)}", label=solver)
        axes.set(title=SUITES[name].title, xscale="log", xlim=(1, 100), ylim=(0, 1.03))
        axes.legend(loc="lower right", frameon=False)
    figure.supxlabel("factor of the fastest solver's time", fontsize="medium")
    figure.supylabel("share of cases solved", fontsize="medium")
    figure.savefig(path, metadata={"Date": None, "Creator": None})


def summarise(rows: list[Row], folder: Path) -> None:
    """Prints the table, and updates the folder's page if it has one."""
    text = table(rows)
    print(text, end="")
    if (page := folder / "performance.md").exists():
        page.write_text(re.sub("(<!-- summary -->\n).*(<!-- end -->)", rf"\g<1>{text}\2", page.read_text(), flags=re.S))
        draw_profile(rows, folder / "profile.svg")
