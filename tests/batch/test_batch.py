import csv
import json
import ntpath
import os
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from types import SimpleNamespace
from xml.etree import ElementTree

import psutil
import pytest
from distributed import Client
from helpers import COMMAND, DATA, cli, rows_in, wait_for

from hfsolve.batch.job import COLUMNS
from hfsolve.batch.rows import table


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "models").mkdir()
    for name in ("bakery.mps", "distance.cbf", "pentagon.dat-s"):
        shutil.copy(DATA / name, tmp_path / "models")
    return tmp_path


def rows_of(text):
    return {os.path.basename(row["file"]): row for row in map(json.loads, text.splitlines())}


def test_the_examples_have_their_listed_optima():
    done = cli("batch", DATA, "--jobs", 2, "--expect", DATA / "optima.csv", "--eps", 1e-6, "--json")
    assert done.returncode == 0
    assert [row["verdict"] for row in rows_of(done.stdout).values()] == ["ok"] * 6


def test_a_regression_and_a_bad_file_fail_only_their_rows(folder):
    (folder / "models" / "broken.mps").write_text("ROWS\n X\n")
    (folder / "optima.tsv").write_text("file\toptimum\nbakery\t191\nmodels/distance.cbf\t4.2426407\nbroken.mps\t1\n")
    done = cli("batch", "models", "--expect", "optima.tsv", "--junit", "report.xml", "--json", cwd=folder)
    verdicts = {name: row["verdict"] for name, row in rows_of(done.stdout).items()}
    assert verdicts == {
        "bakery.mps": "wrong",
        "broken.mps": "error",
        "distance.cbf": "ok",
        "pentagon.dat-s": "unlisted",
    }
    assert done.returncode == 1 and "line 2" in rows_of(done.stdout)["broken.mps"]["message"]
    suite = ElementTree.parse(folder / "report.xml").find("testsuite")
    assert [suite.get(key) for key in ("tests", "failures", "errors", "skipped")] == ["4", "1", "1", "1"]


@pytest.mark.parametrize("output", ["rows.csv", "rows.jsonl"])
def test_resume_skips_finished_rows(folder, output):
    first = rows_of(cli("batch", "models/bakery.mps", "models/late.cbf", "-o", output, "--json", cwd=folder).stdout)
    shutil.copy(DATA / "distance.cbf", folder / "models" / "late.cbf")
    with open(folder / output, "a") as stream:
        stream.write('{"file": "half a ro')
    done = cli("batch", "models", "-o", output, "--resume", "--json", cwd=folder)
    assert rows_of(done.stdout)["bakery.mps"] == first["bakery.mps"]
    assert (first["late.cbf"]["status"], done.returncode) == ("error", 0)
    assert rows_in(folder / output) == 4 + output.endswith("csv")


def test_a_name_is_no_formula_in_csv(folder):
    shutil.copy(DATA / "bakery.mps", folder / "=1+1,x.mps")
    assert (
        next(csv.DictReader(cli("batch", "=1+1,x.mps", "--csv", cwd=folder).stdout.splitlines()))["file"]
        == "'=1+1,x.mps"
    )


def test_a_killed_worker_costs_only_its_row(folder):
    os.mkfifo(folder / "stuck.mps")
    with subprocess.Popen(
        [*COMMAND, "batch", "stuck.mps", "models", "--json"], cwd=folder, stdout=subprocess.PIPE
    ) as batch:
        with open(folder / "stuck.mps", "w"):  # returns once the worker is reading
            psutil.Process(batch.pid).children()[0].kill()
        rows = rows_of(batch.communicate(timeout=60)[0].decode())
    assert "killed by signal 9" in rows.pop("stuck.mps")["message"]
    assert [row["status"] for row in rows.values()] == ["optimal"] * 3


@pytest.fixture
def cluster(folder):
    """A scheduler and two workers on this machine, which cannot see the files by their relative names."""
    (elsewhere := folder / "elsewhere").mkdir()
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*command, cwd=elsewhere, stderr=subprocess.DEVNULL):
            process = stack.enter_context(subprocess.Popen(command, cwd=cwd, stderr=stderr, text=True))
            stack.callback(process.kill)
            return process

        def batch(*arguments):
            return start(*COMMAND, "batch", *arguments, "--scheduler", address, cwd=folder, stderr=subprocess.PIPE)

        scheduler = start(sys.executable, "-m", "dask", "scheduler", "--port", str(port), *local)
        workers = [
            start(sys.executable, "-m", "dask", "worker", address, "--nthreads", "1", "--no-nanny", *local)
            for _ in range(2)
        ]
        with Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        yield scheduler, workers, batch


def test_a_cluster_without_shared_files_survives_a_killed_worker(folder, cluster):
    _, workers, start_batch = cluster
    for copy in range(7):
        shutil.copy(DATA / "pentagon.dat-s", folder / "models" / f"copy{copy}.dat-s")
    batch = start_batch("models", "-o", "rows.jsonl")
    wait_for(lambda: rows_in(folder / "rows.jsonl") >= 2 and psutil.Process(workers[0].pid).children())
    workers[0].send_signal(signal.SIGKILL)
    assert rows_in(folder / "rows.jsonl") < 10
    assert batch.wait(timeout=100) == 0
    assert [row["status"] for row in rows_of((folder / "rows.jsonl").read_text()).values()] == ["optimal"] * 10


def test_no_solve_outlives_its_batch_its_worker_or_the_scheduler(folder, cluster):
    scheduler, workers, start_batch = cluster
    endless = "models/pentagon.dat-s", "--method", "paper", "--eps", "1e-9", "--time-limit", "200"

    def running_solve():
        def solves():
            return [
                child for worker in workers if worker.poll() is None for child in psutil.Process(worker.pid).children()
            ]

        wait_for(solves)
        return solves()[0]

    def wait_for_end(solve):
        def has_ended():
            try:
                return solve.status() == psutil.STATUS_ZOMBIE
            except psutil.NoSuchProcess:
                return True

        wait_for(has_ended)

    batch, solve = start_batch(*endless), running_solve()
    batch.send_signal(signal.SIGINT)
    assert batch.wait(timeout=60) == 130
    wait_for_end(solve)
    wait_for(lambda: not solve.is_running())

    batch, solve = start_batch(*endless, "-o", "rows.jsonl"), running_solve()
    solve.parent().kill()
    wait_for_end(solve)

    solve = running_solve()
    scheduler.kill()
    errors = batch.communicate(timeout=100)[1]
    assert (batch.returncode, "Traceback" in errors) == (1, False), errors
    assert rows_of((folder / "rows.jsonl").read_text())["pentagon.dat-s"]["message"] == "the scheduler is gone"
    wait_for_end(solve)


def test_a_junit_failure_has_a_body(folder):
    cli("batch", "models/pentagon.dat-s", "--max-gradients", 1, "--junit", "report.xml", cwd=folder)
    assert "status: limit" in ElementTree.parse(folder / "report.xml").find(".//failure").text


def test_files_may_lie_on_different_windows_drives(monkeypatch):
    monkeypatch.setattr("hfsolve.batch.job.os", SimpleNamespace(path=ntpath, sep="\\"))
    style = table([r"C:\a\p.mps", r"D:\q.mps"], with_verdicts=False)
    assert style.line(dict.fromkeys(COLUMNS) | {"file": r"D:\q.mps", "status": "limit"}).startswith(r"D\q.mps")


def test_a_batch_shows_its_enclosures_and_saves_its_solutions(folder):
    arguments = "batch", "models", "--require-proof", "--solutions", "answers", "--output", "rows.csv"
    assert cli(*arguments, cwd=folder).stdout.count("enclosure [") == 3
    assert cli("verify", "models/bakery.mps", "answers/bakery.mps.json", "--require-proof", cwd=folder).returncode == 0
    (folder / "answers" / "distance.cbf.json").unlink()
    before = (folder / "answers" / "bakery.mps.json").stat().st_mtime_ns
    assert cli(*arguments, "--resume", cwd=folder).returncode == 0
    assert (folder / "answers" / "distance.cbf.json").exists()
    assert (folder / "answers" / "bakery.mps.json").stat().st_mtime_ns == before


def test_printed_csv_holds_no_control_code_of_a_name(folder):
    shutil.copy(DATA / "bakery.mps", folder / "\x1b[2Jname.mps")
    printed = cli("batch", "\x1b[2Jname.mps", "--csv", cwd=folder).stdout
    assert "\x1b" not in printed and r"\x1b[2Jname.mps,optimal" in printed
