"""Time hfsolve beside other solvers. Each run adds a row to a CSV file, and runs that have one are skipped.

    python scripts/benchmark.py --benchmarks FOLDER [SUITE ...]

It then rewrites the table and the plot of performance.md, beside that file. Needs the `dev` extra, and Debian's
coinor-csdp, dsdp, sdpa, libopenblas0-pthread and time. Run it on an idle machine.
"""

from __future__ import annotations

import argparse
import csv
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import asdict, fields
from pathlib import Path

import generate
import generate_cones
from measure import Measurement, Settings, measure_file, measure_script
from suites import SUITES, Suite
from summarise import Row, summarise

from hfsolve.batch.expectations import Expectations
from hfsolve.runtime.files import atomic_writer

ROOT = Path(__file__).resolve().parent.parent
COLUMNS = ["suite", "case", "solver", "limit", *(field.name for field in fields(Measurement))]
PUBLISHED = Expectations(str(ROOT / "data" / "published.csv"))


def cases_of(suite: Suite, folder: Path) -> Iterator[str]:
    """Files without an optimum are left out, since the peers report that in too many ways."""
    for pattern in suite.cases.split():
        if ":" in pattern:
            yield pattern
            continue
        if not (paths := sorted(folder.glob(pattern))):
            print(f"{folder} has no {pattern}", file=sys.stderr)
        for path in paths:
            if (listed := PUBLISHED.find(str(path))) is None or listed.status == "optimal":
                yield path.relative_to(folder).as_posix()


def measure(case: str, solver: str, folder: Path, settings: Settings) -> Measurement:
    kind, *arguments = case.split(":")
    if not arguments:
        return measure_file(solver, folder / case, settings)
    if kind not in ("generate", "cones"):
        return measure_script(kind, [solver, *arguments], settings)
    family, *sizes = arguments
    with tempfile.TemporaryDirectory() as name:
        if kind == "cones":
            generate_cones.write(family, int(sizes[0]), int(sizes[1]), path := Path(name, "generated.hyp.json"))
        else:
            generate.write(family, int(sizes[0]), path := Path(name, "generated.dat-s"))
        return measure_file(solver, path, settings)


def read_rows(path: Path) -> list[Row]:
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []


def write_rows(path: Path, rows: list[Row]) -> None:
    with atomic_writer(str(path)) as stream:
        writer = csv.DictWriter(stream, COLUMNS, lineterminator="\n")
        writer.writeheader()
        writer.writerows(sorted(rows, key=lambda row: (row["suite"], row["case"], row["solver"])))


def as_text(key: str, value: object) -> str:
    if isinstance(value, float):
        return format(value, ".8g" if key == "objective" else ".4g")
    return "" if value is None else str(value)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"of {', '.join(SUITES)}; all by default")
    parser.add_argument("--benchmarks", type=Path, default=Path("benchmarks"), help="as fetch_benchmarks.py fills it")
    parser.add_argument("--rows", type=Path, default=ROOT / "docs" / "benchmark.csv", help="the CSV file")
    parser.add_argument("--again", metavar="SOLVER", help="first drop the suites' rows of this solver, or of `all`")
    options = parser.parse_args()
    if unknown := set(options.suites) - set(SUITES):
        parser.error(f"there is no suite {min(unknown)!r}")
    names = options.suites or list(SUITES)
    rows = [
        row
        for row in read_rows(options.rows)
        if row["suite"] not in names or options.again not in ("all", row["solver"].split()[0])
    ]
    done = {(row["suite"], row["case"], row["solver"]) for row in rows}
    for name in names:
        suite = SUITES[name]
        for case in cases_of(suite, options.benchmarks):
            for solver in (solver for solver in suite.solvers if (name, case, solver) not in done):
                run = measure(case, solver, options.benchmarks, Settings(suite.limit))
                print(f"{case:40}{solver:10}{run.seconds:7.2f} s{'' if run.solved else ', unsolved'}", flush=True)
                values = {"suite": name, "case": case, "solver": solver, "limit": suite.limit, **asdict(run)}
                rows.append({key: as_text(key, value) for key, value in values.items()})
                write_rows(options.rows, rows)
    summarise(rows, options.rows.parent)


if __name__ == "__main__":
    main()
