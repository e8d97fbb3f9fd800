"""`hfsolve batch FILES_OR_FOLDERS`."""

from __future__ import annotations

import os
import sys
from collections import Counter
from collections.abc import Iterable
from contextlib import closing
from typing import Any

import click

from hfsolve.batch import rows as styles
from hfsolve.batch.cluster import connect, run_on_cluster
from hfsolve.batch.expectations import UNLISTED, UNPROVED, Expectation, Expectations
from hfsolve.batch.job import ERROR, SOLUTION, Job, Row, find_files, names_below_common_folder
from hfsolve.batch.junit import outcome, write_junit
from hfsolve.batch.local import run_locally
from hfsolve.cli.shared import SETTINGS, SOLVING, Interrupted, Signals, pick, reading_options, solving_options
from hfsolve.model.options import Options
from hfsolve.model.status import Status
from hfsolve.report.terminal import say, write
from hfsolve.runtime.errors import InputError
from hfsolve.runtime.files import atomic_writer, require_distinct, unwritable
from hfsolve.runtime.workers import available_cores

FAILED = 1


@click.command(context_settings=SETTINGS, no_args_is_help=True)
@click.argument("places", nargs=-1, required=True, metavar="FILES_OR_FOLDERS")
@click.option(
    "-j", "--jobs", type=click.IntRange(min=1), metavar="N", help="Files at a time.  [default: 1, or all workers]"
)
@click.option("--expect", metavar="TABLE", help="Compare with reference optima, from a CSV or TSV table.")
@click.option("--junit", metavar="FILE", help="Write a JUnit report.")
@click.option("-o", "--output", metavar="FILE", help="Also write the rows to a .csv or .jsonl file, as they finish.")
@click.option("--solutions", metavar="FOLDER", help="Save each solution there, as its file's name and .json.")
@click.option("--resume", is_flag=True, help="Skip the files that have a finished row in --output.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
@click.option("--csv", "style", flag_value="csv", help="Print CSV.")
@click.option("--json", "--jsonl", "style", flag_value="jsonl", help="Print JSON Lines.")
@solving_options
@reading_options
def command(
    places: tuple[str, ...],
    jobs: int | None,
    expect: str | None,
    junit: str | None,
    output: str | None,
    solutions: str | None,
    resume: bool,
    scheduler: str | None,
    style: str | None,
    require_proof: bool,
    **settings: Any,
) -> int:
    """Solve many files, and print a row for each.

    \b
    Exit codes: 0 all is well; 1 a file failed, or a row is a regression
    against --expect; 2 bad usage; 5 a limit or stall, without --expect, or a
    verdict without the proof that --require-proof asks for.
    """
    settings["prove"] |= require_proof
    options = Options(**pick(settings, SOLVING))
    files = find_files(list(places))
    require_distinct([*files, *filter(None, [expect])], {"--output": output, "--junit": junit})
    if resume and output is None:
        raise InputError("--resume needs --output FILE, which holds the finished rows")
    expected = _expected(expect, files)
    if scheduler is None:
        settings["threads"] = settings["threads"] or max(available_cores() // (jobs or 1), 1)
    client = None if scheduler is None else connect(scheduler)
    earlier = styles.read_rows(output) if output and resume and os.path.exists(output) else []
    table = styles.table(files, expect is not None or require_proof, options.prove)
    shown = {"csv": styles.PRINTED_CSV, "jsonl": styles.JSON_LINES}.get(style or "", table)
    book = _Book(files, expected, shown, output, earlier, options, require_proof, _solution_paths(solutions, files))
    todo = [
        Job(file, settings | {"relax": settings["relax"] or _relaxes(expected, file)}, solutions is not None)
        for file in book.open_files
    ]
    signals = Signals()
    try:
        with closing(run_locally(todo, jobs or 1) if client is None else run_on_cluster(client, todo, jobs)) as rows:
            book.add_all(rows)
    except Interrupted:
        say("interrupted", "--resume goes on from here" if output else "the rows so far are printed")
        return signals.exit_code
    if junit is not None:
        write_junit(junit, book.rows)
    counts = Counter(row["verdict"] or row["status"] for row in book.rows)
    write(
        sys.stderr,
        f"{len(book.rows)} file(s): " + ", ".join(f"{count} {word}" for word, count in counts.items()) + "\n",
    )
    outcomes = {outcome(row) for row in book.rows if row["verdict"] != UNPROVED}
    if "error" in outcomes or ("failure" in outcomes and expect is not None):
        return FAILED
    return Status.LIMIT.exit_code if "failure" in outcomes or UNPROVED in counts else 0


Expected = dict[str, Expectation | None] | None


def _expected(path: str | None, files: list[str]) -> Expected:
    if path is None:
        return None
    table = Expectations(path)
    expected = {file: table.find(file) for file in files}
    if not any(expected.values()):
        raise InputError(f"{path}: lists none of these files")
    return expected


def _solution_paths(folder: str | None, files: list[str]) -> dict[str, str]:
    """Below the folder, as the files are below theirs. The folders are made at once, so that no solve is wasted."""
    if folder is None:
        return {}
    paths = {file: os.path.join(folder, f"{name}.json") for file, name in names_below_common_folder(files).items()}
    for file, path in paths.items():
        try:
            os.makedirs(os.path.dirname(path), exist_ok=True)
        except OSError as error:
            raise unwritable(path, error) from None
        require_distinct([file], {"--solutions": path})
    if taken := set(map(os.path.realpath, files)) & set(map(os.path.realpath, paths.values())):
        raise InputError(f"--solutions would overwrite the input {min(taken)}")
    return paths


def _relaxes(expected: Expected, file: str) -> bool:
    expectation = expected[file] if expected else None
    return expectation is not None and expectation.relax


def _is_finished(row: Row, eps: float, eps_abs: float) -> bool:
    """A row's eps is 0 if it was solved to an absolute gap."""
    if row["status"] in (ERROR, Status.INTERRUPTED):
        return False
    if row["eps"] and eps and row["eps"] <= eps:
        return True
    if row["status"] == Status.OPTIMAL:
        return bool(abs(row["objective"] - row["bound"]) <= eps_abs or (not row["eps"] and row["gap"] <= eps))
    return not (row["eps"] and eps)


class _Book:
    """The rows so far, judged, printed and saved as they come."""

    def __init__(
        self,
        files: list[str],
        expected: Expected,
        shown: styles.Style,
        output: str | None,
        earlier: list[Row],
        options: Options,
        require_proof: bool,
        solution_paths: dict[str, str],
    ) -> None:
        self._require_proof = require_proof
        self._solution_paths = solution_paths
        self._expected = expected
        self._shown = shown
        self._output = output
        self.rows: list[Row] = []
        asked = {os.path.abspath(file): file for file in files}
        finished = {
            asked[os.path.abspath(row["file"])]: row
            for row in earlier
            if os.path.abspath(row["file"]) in asked and _is_finished(row, *options.tolerances)
        }
        finished = {file: row for file, row in finished.items() if self._has_extras(file, row)}
        self.open_files = [file for file in files if file not in finished]
        kept = [self._judged(row | {"file": file}) for file, row in finished.items()]
        if output is not None:
            others = [row for row in earlier if os.path.abspath(row["file"]) not in asked]
            style = styles.style_of(output)
            with atomic_writer(output, binary=True) as stream:
                stream.write(_encoded(style.header + "".join(map(style.line, others + kept))))
        write(sys.stdout, shown.header + "".join(map(shown.line, kept)))
        self.rows += kept

    def _has_extras(self, file: str, row: Row) -> bool:
        is_saved = file not in self._solution_paths or os.path.exists(self._solution_paths[file])
        return is_saved and bool(row["proved"] or not self._require_proof)

    def _judged(self, row: Row) -> Row:
        row = self._compared(row)
        lacks_proof = self._require_proof and not row["proved"] and outcome(row) in (None, "skipped")
        return row | {"verdict": UNPROVED} if lacks_proof else row

    def _compared(self, row: Row) -> Row:
        if self._expected is None:
            return row | {"verdict": None}
        expectation = self._expected[row["file"]]
        unlisted = ERROR if row["status"] == ERROR else UNLISTED
        verdict, message = (unlisted, row["message"]) if expectation is None else expectation.judge(row)
        return row | {"verdict": verdict, "message": message or None}

    def add_all(self, rows: Iterable[Row]) -> None:
        for row in map(self._judged, rows):
            if (solution := row.pop(SOLUTION, None)) is not None:
                with atomic_writer(self._solution_paths[row["file"]], binary=True) as stream:
                    stream.write(solution)
            self.rows.append(row)
            if self._output is not None:
                try:
                    with open(self._output, "ab") as stream:
                        stream.write(_encoded(styles.style_of(self._output).line(row)))
                except OSError as error:
                    raise unwritable(self._output, error) from None
            write(sys.stdout, self._shown.line(row))


def _encoded(text: str) -> bytes:
    """A file's name may be no valid UTF-8."""
    return text.encode("utf-8", "surrogateescape")
