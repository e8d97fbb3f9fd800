import pytest
from helpers import DATA, assert_optimal, assert_refused
from samples import MATRIX_CONSTRAINT, MATRIX_VARIABLE, cbf

DISTANCE = (DATA / "distance.cbf").read_text()


@pytest.mark.parametrize(
    ("text", "optimum"),
    [
        (DISTANCE, 18**0.5),
        (cbf("VAR | 3 3 | L+ 1 | L- 1 | L= 1", "OBJACOORD | 3 | 0 1 | 1 -1 | 2 -7", "OBJBCOORD | 2.5"), 2.5),
        (
            cbf(
                "VAR | 3 1 | Q 3",
                "CON | 1 1 | L- 1",
                "OBJACOORD | 2 | 1 3 | 2 4",
                "ACOORD | 1 | 0 0 1",
                "BCOORD | 1 | 0 -2",
                sense="MAX",
            ),
            10,
        ),
        (
            cbf(
                "VAR | 3 1 | QR 3",
                "CON | 2 2 | F 1 | L+ 1",
                "OBJACOORD | 2 | 0 1 | 1 2",
                "ACOORD | 2 | 0 0 -1 | 1 2 1",
                "BCOORD | 1 | 1 -2",
            ),
            4,
        ),
        (
            cbf(
                "VAR | 1 1 | F 1",
                "CON | 3 1 | QR 3",
                "OBJACOORD | 1 | 0 1",
                "ACOORD | 1 | 0 0 1",
                "BCOORD | 2 | 1 2 | 2 6",
            ),
            9,
        ),
        (
            cbf(
                "VAR | 1 1 | F 1",
                "CON | 3 1 | SVECPSD 3",
                "OBJACOORD | 1 | 0 1",
                "ACOORD | 1 | 1 0 1",
                "BCOORD | 2 | 0 1 | 2 2",
                version=4,
            ),
            -2,
        ),
        (MATRIX_VARIABLE, -3),
        (MATRIX_VARIABLE.replace("0 1 0 1.5", "0 0 1 1.5"), -3),
        (MATRIX_CONSTRAINT, 6),
        (
            cbf(
                "BCOORD | 1 | 0 -2",
                "ACOORD | 1 | # a remark | 0 0 1",
                "OBJACOORD | 1 | 0 1",
                "CON | 1 1 | L+ 1",
                "VAR | 1 1 | F 1",
            ),
            2,
        ),
    ],
)
def test_cones_and_sections(read, text, optimum):
    assert_optimal(read("p.cbf", text), optimum)


def test_change_is_announced_and_can_be_followed(read):
    text = DISTANCE + "\nCHANGE\n\nBCOORD\n1\n3 -5\n"
    first = read("p.cbf", text)
    assert "CHANGE" in first.layout.warnings[0]
    assert_optimal(first, 18**0.5)
    assert_optimal(read("p.cbf", text, instance=2), 2**0.5)
    assert_refused(read, "p.cbf", text, None, "no instance 3", instance=3)


def test_integers_can_be_relaxed(read):
    assert read("p.cbf", DISTANCE + "\nINT\n1\n2\n", relax=True).layout.relaxed


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (cbf("VAR | 1 1 | F 1", version=5), 2, "version 5"),
        (cbf("VAR | 3 1 | F 2"), 8, "add up to 2"),
        (cbf("VAR | 1 1 | F 1", "INT | 1 | 0"), 11, "integer.*--relax"),
        (cbf("VAR | 1 1 | F 1", "OBJACOORD | 1 | 1 1"), 13, "variable index 1 is out of range"),
        (cbf("VAR | 1 1 | F 1", "OBJACOORD | 1 | 0 NaN"), 13, "not a finite number"),
        (cbf("VAR | 1 1 | F 1", "OBJACOORD | 2 | 0 1 | 0 2"), 14, "duplicate of the entry on line 13"),
        (cbf("VAR | 2 1 | F 2", "OBJACOORD | 2 | 0 1"), 13, "truncated"),
        (cbf("VAR | 2 1 | F 2", "OBJACOORD | 1 | 0 1 | 1 1"), 14, "count too small"),
        (cbf("PSDVAR | 1 | 2", "OBJFCOORD | 2 | 0 1 0 1 | 0 0 1 2"), 14, "duplicate"),
        (cbf("PSDVAR | 1 | 2", "OBJFCOORD | 1 | 0 2 0 1"), 13, "matrix index 2"),
        (cbf("VAR | 4000000000 1 | F 4000000000"), 8, "size limit"),
        (cbf("PSDVAR | 1 | 100000"), 9, "size limit"),
        (cbf("VAR | 1 1 | F 1", "VAR | 1 1 | F 1"), 11, "duplicate VAR"),
    ],
)
def test_faults_get_their_line_and_cause(read, text, line, cause):
    assert_refused(read, "p.cbf", text, line, cause)
