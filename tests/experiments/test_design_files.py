"""The command, and tables and graphs as people save them."""

import csv
import signal
import subprocess

import numpy as np
import pytest
from helpers import COMMAND, DATA, cli, cli_json

import hfsolve

ROWS = [["a", "0.5", "1250"], ["b", "1.5", "980"], ["c", "2.25", "2100"], ["d", "-3", "15"], ["e", "4", "700"]]
HEADER = ["name", "dose", "speed"]


def saved(separator=",", rows=ROWS, header=HEADER, before="", after=""):
    return before + "".join(separator.join(row) + "\n" for row in [header, *rows]) + after


COMMAS = [[cell.replace(".", ",") for cell in row] for row in ROWS]
LAYOUTS = {
    "tabs": saved("\t"),
    "blanks": saved("   "),
    "semicolons and decimal commas": saved(";", COMMAS),
    "quoted decimal commas": saved(",", [[f'"{cell}"' for cell in row] for row in COMMAS]),
    "a title": saved(before="Trials of May, second round\n\n"),
    "a padded title": saved(";", before="Trials;;\n;;\n"),
    "a byte-order mark and CRLF": "\ufeff" + saved().replace("\n", "\r\n"),
    "a declared separator": saved(";", before="sep=;\n"),
    "empty rows and columns": saved(rows=[*ROWS[:2], ["", "", ""], [], *ROWS[2:]]).replace("\n", ",,\n"),
    "groups of thousands": saved().replace("1250", '"1,250"').replace("2100", '"2,100.00"'),
    "row names": saved(header=["", *HEADER[1:]]),
    "a remark": saved(rows=[[*row, "fine"] for row in ROWS], header=[*HEADER, "remark"]),
    "a total": saved(after="Total,5.25,5045\n"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_design(layout, tmp_path):
    (tmp_path / "table.csv").write_text(LAYOUTS[layout], encoding="utf-8", newline="")
    found = hfsolve.design(tmp_path / "table.csv", terms="columns")
    expected = hfsolve.design([list(map(float, row[1:])) for row in ROWS])
    assert found.terms == HEADER[1:] and found.value == pytest.approx(expected.value) and len(found.weights) == 5


@pytest.mark.parametrize(
    ("text", "sentence"),
    [
        (saved().replace("980", "9 8o"), r"line 3: the cell in the column 'speed' holds '9 8o'"),
        (saved().replace("980", ""), "line 3: the cell in the column 'speed' is empty"),
        ("x;y\n1,250;3\n2;4\n5;1\n", "line 2: '1,250' may have a decimal mark or a group of thousands"),
        (saved().replace("1.5", "1,5"), "line 3: has 4 cells, and the header 3"),
        (saved(header=["x", "y", "y"]), "two columns are named 'y'"),
        ("x,y\n", "no candidates"),
    ],
)
def test_a_fault_names_its_place(text, sentence, tmp_path):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(hfsolve.InputError, match=sentence):
        hfsolve.design(tmp_path / "table.csv")


def test_levels_that_differ_only_in_their_spelling_get_a_warning():
    found = hfsolve.design({"flour": ["rye", "rye", "Rye", "spelt", "é", "e\u0301"]})
    assert len(found.terms) == 4 and found.warnings == [
        "the column 'flour' has both 'rye' and 'Rye', which count as different"
    ]


def test_chosen_rows_keep_their_cells_and_formulas_stay_text(tmp_path):
    text = saved(";", [["=1+1", "-0,5", "1"], ["@x", "2", "1"], ["-a\x1b", "1", "7"]])
    done = cli("design", "-", "--runs=3", "-o", tmp_path / "out.csv", "--plot", tmp_path / "out.png", input=text)
    assert done.returncode == 0 and "at least 99.9" in done.stdout and "\x1b" not in done.stdout
    rows = list(csv.reader((tmp_path / "out.csv").read_text().splitlines(), delimiter=";"))
    assert rows == [[*HEADER, "count"], ["'=1+1", "-0,5", "1", "1"], ["'@x", "2", "1", "1"], ["'-a\x1b", "1", "7", "1"]]
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("is_spatial", [False, True])
def test_a_pose_graph_keeps_its_odometry_and_its_chosen_edges(is_spatial, tmp_path):
    def edge(first, second):
        numbers = (
            "0 0 0 0 0 0 1 " + " ".join(map(str, (4 * np.eye(6))[np.triu_indices(6)]))
            if is_spatial
            else "1 0 0 9 0 0 9 0 2"
        )
        return f"{'EDGE_SE3:QUAT' if is_spatial else 'EDGE_SE2'} {first} {second} {numbers}"

    poses = [
        f"VERTEX_SE3:QUAT {k} {k} {k % 2} 0 0 0 0 1" if is_spatial else f"VERTEX_SE2 {k} {k} {k % 2} 0"
        for k in range(8)
    ]
    kept = [*poses, "FIX 0", *(edge(k, k + 1) for k in range(7)), edge(0, 7)]
    (tmp_path / "all.g2o").write_text("\n".join([*kept, edge(2, 4), edge(5, 1)]))
    flags = "--runs=1", "--criterion=E", "-o", tmp_path / "kept.g2o", "--plot", tmp_path / "kept.svg"
    code, fields = cli_json("design", tmp_path / "all.g2o", *flags)
    assert code == 0 and (tmp_path / "kept.g2o").read_text().splitlines() == kept
    assert fields["value"] == pytest.approx(2 * (2 - 2**0.5)) and "<svg" in (tmp_path / "kept.svg").read_text()


def test_an_input_is_never_overwritten_and_an_error_is_json():
    code, fields = cli_json("design", DATA / "towns.csv", "--graph", "-o", DATA / "towns.csv")
    assert code == 2 and "would overwrite" in fields["message"]


def test_ctrl_c_prints_the_best_so_far(tmp_path):
    np.savetxt(tmp_path / "rows.csv", np.random.default_rng(0).standard_normal((2000, 20)), delimiter=",")
    command = [*COMMAND, "design", tmp_path / "rows.csv", "--runs=30", "--effort=1e6"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert "objective" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        printed = process.communicate(timeout=60)[0]
    assert process.returncode == 130 and "the best so far" in printed and "30 on" in printed


def test_an_empty_cost_is_zero_with_a_warning(tmp_path):
    (path := tmp_path / "t.csv").write_text("dose,cost\n0,1\n1,\n2,9\n3,9\n")
    found = hfsolve.design(path, runs=2, limits=["cost <= 1"])
    assert found.counts.tolist() == [1, 1, 0, 0] and "line 3: an empty cell of 'cost' counts as 0" in found.warnings[0]


def test_weights_are_not_taken_for_nodes(tmp_path):
    (path := tmp_path / "t.csv").write_text("to,weight\na,1\nb,1\n")
    with pytest.raises(hfsolve.InputError, match="two columns of node names"):
        hfsolve.design(path, graph=True)
