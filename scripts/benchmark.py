"""Time hfsolve beside other solvers, and rewrite the tables and the profile plot of docs/performance.md.

    python scripts/benchmark.py --benchmarks FOLDER [SECTION ...]

Needs the `dev` extra, and Debian's coinor-csdp, dsdp, libopenblas0-pthread and time. Run it on an idle machine.
"""

from __future__ import annotations

import argparse
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median

import generate
import lift
import numpy as np
from measure import Measurement, measure

import hfsolve
from hfsolve.batch.expectations import Expectations

ROOT = Path(__file__).resolve().parent.parent
PAGE, PROFILE = ROOT / "docs" / "performance.md", ROOT / "docs" / "profile.svg"
EPS, THREADS = 1e-3, 2
IMPORT = ["-c", "import numpy, scipy.linalg, scipy.sparse"]
# For each comparison: its files, its peers, and the seconds after which a run is cut off.
COMPARISONS = {
    "large": ("sdplib/maxG* sdplib/qpG*", ("csdp", "dsdp5"), 120),
    "medium": ("sdplib/mcp500* sdplib/gpp500* sdplib/theta[46]*", ("csdp", "dsdp5", "scs"), 20),
    "small": ("sdplib/arch* sdplib/control* sdplib/truss* sdplib/qap* sdplib/ss30*", ("csdp", "dsdp5"), 20),
    "socp": ("cblib/*.gz", ("clarabel",), 120),
    "lp": ("netlib/[dfg]*.gz netlib/pilot*.gz", ("highs", "clarabel"), 20),
}
Runs = dict[str, dict[str, Measurement]]


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def seconds_of(arguments: list[str]) -> float:
    def once() -> float:
        started = time.perf_counter()
        subprocess.run([sys.executable, *arguments], capture_output=True, check=True)
        return time.perf_counter() - started

    return median(once() for _ in range(7))


def cell(run: Measurement) -> str:
    if run.megabytes is None:
        return f"{run.seconds:.2f}† s"
    sizes = ("-" if value is None else f"{value:.0e}" if value else "0" for value in (run.error, run.infeasibility))
    return f"{run.seconds:.2f}{'' if run.finished else '†'} s, {run.megabytes:.0f} MB, " + ", ".join(sizes)


class Benchmark:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.optima = Expectations(str(ROOT / "data" / "published.csv"))
        self.compared: dict[str, Runs] = {}

    def run(self, solver: str, path: Path, limit: float = 120, eps: float = EPS, threads: int = THREADS) -> Measurement:
        listed = self.optima.find(str(path))
        run = measure(solver, path, hfsolve.read(path), listed.optimum if listed else None, eps, threads, limit)
        print(f"{path.name:32}{solver:24}{cell(run)}", file=sys.stderr, flush=True)
        return run

    def comparison(self, name: str) -> str:
        patterns, peers, limit = COMPARISONS[name]
        solvers = ("hfsolve", *peers)
        paths = [path for part in patterns.split() for path in sorted(self.folder.glob(part))]
        runs = self.compared[name] = {
            path.name.partition(".")[0]: {solver: self.run(solver, path, limit) for solver in solvers} for path in paths
        }

        def ratios(label: str, least: float = 0.0, discount: float = 0.0) -> list[str]:
            chosen = [row for row in runs.values() if row[peers[0]].seconds > least]
            means = (
                geometric_mean(row[peer].seconds / (row["hfsolve"].seconds - discount) for row in chosen)
                for peer in peers
            )
            return [f"**{label}**", f"{len(chosen)} files", *(f"**{mean:.2f}**" for mean in means)]

        rows = [[file, *(cell(row[solver]) for solver in solvers)] for file, row in runs.items()]
        rows.append(ratios("peer's time / ours"))
        if name == "small":
            rows.append(ratios("where CSDP needs over 0.2 s, less our import", 0.2, seconds_of(IMPORT)))
        if name == "socp":
            rows.append(ratios("where Clarabel needs over 1 s", 1.0))
        return table(["", *solvers], rows)

    def scaling(self) -> str:
        rows = []
        with tempfile.TemporaryDirectory() as folder:
            for family in generate.FAMILIES:
                runs = []
                for order in (5_000, 50_000):
                    generate.write(family, order, path := Path(folder, f"{family}{order}.dat-s"))
                    runs.append(self.run("hfsolve", path))
                growth = (f"{getattr(runs[1], key) / getattr(runs[0], key):.1f}" for key in ("seconds", "megabytes"))
                rows.append([family, *(cell(run).partition(", -")[0] for run in runs), *growth])
        return table(["", "order 5,000", "order 50,000", "time grows by", "memory grows by"], rows)

    def settings(self) -> str:
        files = "sdplib/arch0.dat-s sdplib/control5.dat-s sdplib/ss30.dat-s sdplib/maxG32.dat-s sdplib/maxG60.dat-s"
        rows = []
        for file in (*files.split(), "netlib/25fv47.mps.gz", "cblib/nql90.cbf.gz"):
            path = self.folder / file
            runs = (
                self.run("hfsolve", path),
                self.run("hfsolve", path, threads=1),
                self.run("hfsolve --stepper=agm", path, 30),
            )
            rows.append([path.name.partition(".")[0], *map(_effort, runs)])
        return table(["", "default, 2 threads", "`--threads 1`", "`--stepper agm`"], rows)

    def paper(self) -> str:
        rows = []
        for name in ("truss1", "theta1", "mcp100"):
            path = self.folder / "sdplib" / f"{name}.dat-s"
            runs = [self.run("hfsolve --method=paper", path, 90, eps) for eps in (1e-2, 1e-3, 1e-4)]
            rows.append([name, *map(_effort, (*runs, self.run("hfsolve", path)))])
        return table(["", "paper, 1e-2", "paper, 1e-3", "paper, 1e-4", "default, 1e-3"], rows)

    def hyperbolic(self) -> str:
        rows = []
        for size, degree, lifted in ((20, 10, True), (50, 3, True), (70, 3, True), (200, 20, False), (1000, 40, False)):
            point = np.random.default_rng(0).standard_normal(size)
            ours = hfsolve.solve(lift.projection_problem(point, degree), EPS, threads=THREADS)
            row = [f"{size}, {degree}", f"{ours.objective:.4f} ({ours.status})", f"{ours.seconds:.2f}"]
            if lifted:
                distance, seconds = lift.project_by_lift(point, degree, EPS, THREADS)
                row += [f"{distance:.4f}", f"{seconds:.1f}", f"{seconds / ours.seconds:.0f}"]
            rows.append(row + ["-"] * (6 - len(row)))
        return table(["n, k", "distance", "seconds", "lift's distance", "Clarabel's seconds", "ratio"], rows)

    def startup(self) -> str:
        commands = {
            "import numpy, scipy.linalg and scipy.sparse": IMPORT,
            "`hfsolve --help`": ["-m", "hfsolve", "--help"],
            "`hfsolve data/pentagon.dat-s`": ["-m", "hfsolve", str(ROOT / "data" / "pentagon.dat-s")],
        }
        return table(["", "seconds"], ([label, f"{seconds_of(command):.2f}"] for label, command in commands.items()))

    def draw_profile(self) -> None:
        """Dolan and More's profile: the share of files that each solver finishes within a factor of the fastest."""
        from matplotlib import rcParams
        from matplotlib.figure import Figure

        rcParams["svg.fonttype"] = "none"
        figure = Figure(figsize=(11, 3), layout="constrained")
        names = ["hfsolve", "csdp", "dsdp5", "scs", "clarabel", "highs"]
        for axes, (name, runs) in zip(
            figure.subplots(1, len(self.compared), sharey=True), self.compared.items(), strict=True
        ):
            solvers = list(next(iter(runs.values())))
            times = np.array(
                [[run.seconds if run.finished else np.inf for run in row.values()] for row in runs.values()]
            )
            factors = times / times.min(axis=1, keepdims=True)
            grid = np.geomspace(1, 200, 200)
            for solver, own in zip(solvers, factors.T, strict=True):
                axes.step(grid, (own[:, None] <= grid).mean(axis=0), color=f"C{names.index(solver)}", label=solver)
            axes.set(title=name, xscale="log", xlabel="factor of the fastest")
            axes.legend(loc="lower right", frameon=False)
        figure.supylabel("share of files", fontsize="medium")
        figure.savefig(PROFILE, metadata={"Date": None, "Creator": None})


def _effort(run: Measurement) -> str:
    return f"{run.seconds:.2f}{'' if run.finished else '†'} s, {run.gradients} gradients"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--benchmarks", type=Path, default=Path("benchmarks"), help="as fetch_benchmarks.py fills it")
    parser.add_argument("sections", nargs="*", metavar="SECTION", help="all by default")
    options = parser.parse_args()
    benchmark = Benchmark(options.benchmarks)
    sections: dict[str, Callable[[], str]] = {name: partial(benchmark.comparison, name) for name in COMPARISONS}
    sections |= {name: getattr(benchmark, name) for name in ("scaling", "settings", "paper", "hyperbolic", "startup")}
    if unknown := set(options.sections) - set(sections):
        parser.error(f"there is no section {min(unknown)!r}; there are {', '.join(sections)}")
    for name in options.sections or sections:
        text = sections[name]()
        PAGE.write_text(
            re.sub(f"(<!-- {name} -->\n).*?(<!-- end -->)", rf"\g<1>{text}\n\2", PAGE.read_text(), flags=re.S)
        )
    if len(benchmark.compared) == len(COMPARISONS):
        benchmark.draw_profile()


if __name__ == "__main__":
    main()
