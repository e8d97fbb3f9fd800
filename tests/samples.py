"""Small files in each format, as text."""

import json
from importlib.resources import files

from helpers import DATA

SCHEMA = json.loads((files("hfsolve.formats") / "hyp.schema.json").read_text())


def model(rows=" G r", columns=" x obj 1 r 1", rest="RHS\n rhs r 2", head="NAME"):
    return f"{head}\nROWS\n N obj\n{rows}\nCOLUMNS\n{columns}\n{rest}\nENDATA\n"


def cbf(*sections, sense="MIN", version=1):
    return "\n\n".join(part.replace(" | ", "\n") for part in (f"VER | {version}", f"OBJSENSE | {sense}", *sections))


MATRIX_VARIABLE = cbf(
    "PSDVAR | 1 | 2",
    "CON | 1 1 | L= 1",
    "OBJFCOORD | 1 | 0 1 0 1.5",
    "FCOORD | 2 | 0 0 0 0 1 | 0 0 1 1 1",
    "BCOORD | 1 | 0 -2",
)
MATRIX_CONSTRAINT = cbf(
    "VAR | 1 1 | F 1",
    "PSDCON | 1 | 2",
    "OBJACOORD | 1 | 0 1",
    "HCOORD | 1 | 0 0 1 0 1",
    "DCOORD | 2 | 0 0 0 4 | 0 1 1 9",
    sense="MAX",
)


HYP = '{"objective": [%d, 0, 0], %s "cones": [{"type": "elementary_symmetric", "degree": 2}]}'
CASES = {
    **{path.name: (path.read_text(), "optimal") for path in DATA.iterdir() if path.suffix not in (".md", ".csv")},
    "infeasible.dat-s": ("1\n1\n2\n1\n0 1 1 2 -1\n1 1 1 1 1\n1 1 2 2 -1\n", "infeasible"),
    "unbounded.dat-s": ("1\n1\n2\n-1\n0 1 1 2 -1\n1 1 1 1 1\n1 1 2 2 1\n", "unbounded"),
    "infeasible.mps": (model(rest="RHS\n rhs r 2\nBOUNDS\n UP b x 1"), "infeasible"),
    "crossed.mps": (model(rest="BOUNDS\n UP b x 1\n LO b x 2"), "infeasible"),
    "unbounded.mps": (model(columns=" x obj -1 r 1"), "unbounded"),
    "quadratic.mps": (model(rest="RHS\n rhs r 2\nQUADOBJ\n x x 2"), "optimal"),
    "disc.mps": (model(" L r", " x obj -3\n y obj -4", "RHS\n rhs r 4\nQCMATRIX r\n x x 1\n y y 1"), "optimal"),
    "variable.cbf": (MATRIX_VARIABLE, "optimal"),
    "constraint.cbf": (MATRIX_CONSTRAINT, "optimal"),
    "infeasible.cbf": (MATRIX_VARIABLE.replace("0 -2", "0 2"), "infeasible"),
    "unbounded.cbf": (cbf("VAR | 3 1 | Q 3", "OBJACOORD | 2 | 0 1 | 1 2"), "unbounded"),
    "infeasible.hyp.json": (HYP % (1, '"equalities": {"A": [[1, 1, 1]], "b": [-1]},'), "infeasible"),
    "unbounded.hyp.json": (HYP % (-1, ""), "unbounded"),
}
