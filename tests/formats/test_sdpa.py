import numpy as np
import pytest
from helpers import DATA, assert_optimal, assert_refused

import hfsolve

ENTRIES = "0 1 1 2 -1\n0 2 1 1 -1\n1 1 1 1 1\n1 2 1 1 -1\n2 1 2 2 1\n"
PLAIN = "2\n2\n2 -1\n1 4\n" + ENTRIES


@pytest.mark.parametrize(
    "text",
    [
        '"a title\n* and a remark\n' + PLAIN,
        "2 =mdim\n2 = nblocks\n(2, -1) = BlocStructure\n{+1.0,+4.0}\n" + ENTRIES,
        "2 mDIM\n2 nBLOCK\n{2, -1} sizes\n1\n\n4\n" + ENTRIES,
        "2\n2\n2\n-1\n1D0 0.4d+1\n" + ENTRIES,
        PLAIN.replace("0 1 1 2", "0 1 2 1"),
        PLAIN.replace("1 1 1 1 1\n", "1 1 1 1 1 * x\n* between\n\n") + "* after\n",
        PLAIN + "0 1 2 1 -1\n1 1 1 1 1.0\n",
        PLAIN + "2 2 1 1 0\n",
        PLAIN.replace(" ", "\t").rstrip(),
        "2\n2\n2 -1\n1 4\n" + ENTRIES.replace(" ", ", "),
    ],
)
def test_every_form_reads_the_same(read, text):
    problem = read("p.dat-s", text)
    assert problem.c.tolist() == [1, 4]
    assert problem.matrices.assemble(0, problem.matrices.entries(np.array([2.0, 3.0]))).tolist() == [[2, 1], [1, 3]]
    assert (problem.G @ [2.0, 3.0] + problem.h).tolist() == [-1]


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("two\n2\n", 1, "number of variables"),
        ("2\n2\n2 0\n1 4\n" + ENTRIES, 3, "block size is 0"),
        ("2\n2\n2 -1\n1\n" + ENTRIES, 5, "for the objective"),
        ("2\n2\n2 -1\n1 nan\n" + ENTRIES, 4, "not a finite number"),
        ("2\n2\n2 -1\n", 3, "truncated"),
        (PLAIN + "2 1 2", 10, "truncated"),
        (PLAIN + "3 1 1 1 1\n", 10, "matrix number 3 is out of range"),
        (PLAIN + "1 3 1 1 1\n", 10, "block number 3 is out of range"),
        (PLAIN + "1 1 3 1 1\n", 10, "index 3 is out of range"),
        (PLAIN + "1 1 1.5 1 1\n", 10, "not a whole number"),
        (PLAIN + "2 1 1 1 inf\n", 10, "not a finite number"),
        (PLAIN + "0 1 2 1 -2\n", 10, "duplicate of the entry on line 5"),
        (PLAIN + "stray words\n1 1 2 2 1\n", 10, "expected"),
        ("1\n1\n-2\n1\n1 1 1 2 1\n", 5, "off-diagonal"),
        ("2\n1\n999999999999\n1 1\n", 3, "size limit"),
        (PLAIN + "*INTEGER\n*1\n", 10, "--relax"),
        (PLAIN + "*RANK1\n*1\n", 10, "rank-one"),
    ],
)
def test_faults_get_their_line_and_cause(read, text, line, cause):
    assert_refused(read, "p.dat-s", text, line, cause)


def test_integers_can_be_relaxed(read):
    problem = read("p.dat-s", PLAIN + "*INTEGER\n*1\n*2\n", relax=True)
    assert problem.layout.relaxed
    assert_optimal(problem, 5)


def test_an_empty_last_matrix_draws_a_warning(read):
    assert "truncated" in read("p.dat-s", PLAIN.removesuffix("2 1 2 2 1\n")).layout.warnings[0]


def test_theta_of_the_pentagon():
    assert_optimal(hfsolve.read(DATA / "pentagon.dat-s"), 5**0.5, 1e-8)
