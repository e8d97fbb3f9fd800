"""Compare each benchmark file's status, route and gradients with data/baseline.csv.

    python scripts/baseline.py --benchmarks FOLDER [SUITE ...] [--record]

None of the three depends on the clock, so a change that should only tidy the code shows no difference. The exit code
is 1 if a file has lost its verdict.
"""

from __future__ import annotations

import argparse
import csv
import json
import subprocess
import sys
from pathlib import Path

BASELINE = Path(__file__).resolve().parent.parent / "data" / "baseline.csv"
COLUMNS = ("file", "status", "method", "gradients")
VERDICTS = ("optimal", "infeasible", "unbounded")
# On one thread. A file that takes longer is left out.
SECONDS = 15


def solved_rows(folder: Path, suites: list[str]) -> dict[str, dict[str, str]]:
    flags = ["--json", "--relax", "--threads=1", f"--time-limit={SECONDS}"]
    done = subprocess.run(
        [sys.executable, "-m", "hfsolve", "batch", *suites, *flags], cwd=folder, stdout=subprocess.PIPE
    )
    return {row["file"]: {key: str(row[key]) for key in COLUMNS} for row in map(json.loads, done.stdout.splitlines())}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help="folders among the benchmarks; all by default")
    parser.add_argument("--benchmarks", type=Path, default=Path("benchmarks"), help="as fetch_benchmarks.py fills it")
    parser.add_argument("--record", action="store_true", help="make this run the baseline of its files")
    options = parser.parse_args()
    before = {row["file"]: row for row in csv.DictReader(BASELINE.read_text().splitlines())}
    now = solved_rows(options.benchmarks, options.suites or ["."])
    changed = [file for file in now if file in before and now[file] != before[file]]
    for file in changed:
        print(file, *(" ".join(rows[file][key] for key in COLUMNS[1:]) for rows in (before, now)), sep="\n    ")
    print(f"{len(changed)} of {len(now)} files differ")
    if options.record:
        with BASELINE.open("w") as stream:
            writer = csv.DictWriter(stream, COLUMNS, lineterminator="\n")
            writer.writeheader()
            writer.writerows(row for _, row in sorted((before | now).items()) if row["status"] in VERDICTS)
    return int(any(now[file]["status"] != before[file]["status"] for file in changed))


if __name__ == "__main__":
    sys.exit(main())
