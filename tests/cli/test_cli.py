import csv
import gzip
import json
import os
import pty
import signal
import subprocess
import sys

import pytest
from helpers import COMMAND, DATA, cli, cli_json, rows_in, script, wait_for
from samples import CASES

import hfsolve

PENTAGON = DATA / "pentagon.dat-s"


@pytest.fixture(scope="module")
def graph(tmp_path_factory):
    path = tmp_path_factory.mktemp("graph") / "graph.dat-s"
    script("generate.py", "maxcut", 200, path)
    return path


def test_json_has_the_promised_keys():
    code, fields = cli_json(PENTAGON, "--eps", 1e-6)
    assert (code, fields["status"], fields["feasible"], fields["format_version"]) == (0, "optimal", True, 1)
    assert fields["bound"] <= 5**0.5 <= fields["objective"] <= fields["bound"] + 3e-6
    assert fields.keys() >= {"gap", "primal_residual", "dual_residual", "gradients", "seconds", "method"}


@pytest.mark.parametrize(("name", "code"), [("infeasible.mps", 3), ("unbounded.dat-s", 4)])
def test_exit_codes(write, name, code):
    done = cli(write(name, CASES[name][0]))
    assert (done.returncode, done.stdout.split()[1]) == (code, CASES[name][1])


def test_a_time_limit_still_gives_a_feasible_point():
    code, fields = cli_json(PENTAGON, "--time-limit", 0)
    assert (code, fields["status"], fields["feasible"]) == (5, "limit", True)


def test_streams_are_kept_apart_and_plain():
    done = cli("-", input=gzip.compress((DATA / "bakery.mps").read_bytes()), text=False)
    assert done.stdout.startswith(b"status") and b"2 variables" in done.stderr
    assert b"\x1b" not in done.stdout + done.stderr
    assert cli(PENTAGON, "--quiet").stderr == ""


def test_a_terminal_shows_names_as_text(write):
    path, (ours, theirs) = write("[bold red]x[link=y]\x1b[31m.mps", (DATA / "bakery.mps").read_text()), pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "200"}
    assert subprocess.run([*COMMAND, path], stdout=theirs, stderr=theirs, env=environment, timeout=60).returncode == 0
    shown = os.read(ours, 2**16)
    assert rb"[bold red]x[link=y]\x1b[31m.mps" in shown and b"optimal" in shown and b"\x1b[" in shown


def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, PENTAGON, "-q"], stdout=writer, stderr=subprocess.PIPE, timeout=60)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.mps"], "missing.mps: cannot be read"),
        ([PENTAGON, "--eps", "0"], "eps must lie"),
        ([PENTAGON, "--eps", "nan"], "eps must lie"),
        ([PENTAGON, "--threads", "0"], "at least 1"),
        ([PENTAGON, "--nonsense"], "No such option"),
        ([PENTAGON, "--solution", "no/such/folder.json"], "cannot be written"),
        ([PENTAGON, "--solution", PENTAGON], "would overwrite"),
        ([PENTAGON, "--log", "log.txt"], ".csv or .jsonl"),
        ([PENTAGON, "--format", "mps"], "line 2"),
        ([PENTAGON, "--start", DATA / "bakery.mps"], "line 1"),
        ([DATA / "bakery.mps", "--method", "partial-spectrum"], "does not apply"),
    ],
)
def test_bad_usage_gets_a_cause_and_no_traceback(tmp_path, arguments, cause):
    done = cli(*arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout, list(tmp_path.iterdir())) == (2, "", [])
    assert cause in done.stderr and "Traceback" not in done.stderr


def test_check_describes_without_solving():
    code, fields = cli_json(DATA / "distance.cbf", "--check")
    assert (code, fields["variables"], fields["cones"]["second-order"]) == (0, 3, {"count": 1, "largest": 3})


def test_a_relaxation_says_so(write):
    assert "relaxation" in cli(write("p.cbf", (DATA / "distance.cbf").read_text() + "INT\n1\n0\n"), "--relax").stdout


def test_help_imports_no_scipy():
    done = subprocess.run([sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True)
    assert "--eps" in done.stdout and "click" in done.stderr and "scipy" not in done.stderr
    assert cli("--version").stdout == f"hfsolve {hfsolve.__version__}\n"


@pytest.mark.parametrize("name", ["log.csv", "log.jsonl"])
def test_a_log_has_both_tracks_and_can_be_drawn(tmp_path, graph, name):
    _, result = cli_json(graph, "--method", "rounds", "--log", tmp_path / name, "--plot", tmp_path / "direct.png")
    lines = (tmp_path / name).read_text().splitlines()
    rows = list(csv.DictReader(lines) if name.endswith("csv") else map(json.loads, lines))
    assert list(rows[0]) == [
        "round",
        "outer",
        "track",
        "mu",
        "L",
        "lambda_min",
        "objective",
        "bound",
        "gap",
        "gradients",
        "time",
    ]
    assert {row["track"] for row in rows} == {"AGM1", "AGM2", "centre", "final"}
    assert float(rows[-1]["objective"]) == result["objective"]
    assert (tmp_path / "direct.png").read_bytes().startswith(b"\x89PNG")
    assert cli("plot", tmp_path / name, "-o", tmp_path / "p.svg").returncode == 0
    assert all(label in (tmp_path / "p.svg").read_text() for label in ("AGM1 (coarse)", "AGM2 (fine)", "bound"))
    assert cli("plot", graph, "-o", tmp_path / "q.svg").returncode == 2


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_an_interrupt_keeps_the_best_point(tmp_path, graph, number, code):
    log, solution = tmp_path / "log.csv", tmp_path / "s.json"
    flags = ["--method", "paper", "--eps", "1e-9", "--log", log, "--solution", solution, "--json", "-q"]
    with subprocess.Popen([*COMMAND, graph, *flags], stdout=subprocess.PIPE) as process:
        wait_for(lambda: rows_in(log) > 30)
        process.send_signal(number)
        fields = json.loads(process.communicate(timeout=60)[0])
    assert (process.returncode, fields["status"], fields["feasible"]) == (code, "interrupted", True)
    assert cli_json("verify", graph, solution)[1]["objective"] == fields["objective"]


def test_a_killed_solve_goes_on_from_its_checkpoint(tmp_path, graph):
    checkpoint, flags = tmp_path / "checkpoint", ["--eps", "1e-8"]
    cold = cli_json(graph, *flags)[1]["gradients"]
    with subprocess.Popen(
        [*COMMAND, graph, *flags, "--checkpoint", checkpoint, "--checkpoint-interval", "0"]
    ) as process:
        wait_for(lambda: checkpoint.exists() and json.loads(checkpoint.read_text())["gradients"] > 0.7 * cold)
        process.kill()
    code, resumed = cli_json(graph, *flags, "--start", checkpoint)
    assert (code, process.returncode) == (0, -signal.SIGKILL)
    assert resumed["gradients"] < 0.6 * cold
    assert "does not fit the problem" in cli(PENTAGON, "--start", checkpoint).stderr


def test_a_failed_write_leaves_the_old_file(tmp_path):
    from hfsolve.runtime.files import atomic_writer

    (path := tmp_path / "s.json").write_text("old")
    with pytest.raises(hfsolve.InputError, match="full"), atomic_writer(path) as stream:
        stream.write("new")
        raise OSError("the disk is full")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("s.json", "old")]


@pytest.mark.parametrize("arguments", [["missing.mps"], ["--eps", "x", "-"], ["verify", "missing.mps", "missing.sol"]])
def test_an_error_is_json_too(arguments):
    code, fields = cli_json(*arguments)
    assert (code, fields["status"], fields["objective"]) == (2, "error", None) and fields["message"]
