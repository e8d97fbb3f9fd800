import json
import re

import jsonschema
import numpy as np
import pytest
from helpers import DATA, assert_optimal
from samples import SCHEMA

import hfsolve

MIXED = {
    "sense": "max",
    "objective": [1, 1],
    "offset": 1,
    "cones": [
        {"type": "nonnegative"},
        {"type": "second_order", "G": {"shape": [3, 2], "row": [1, 2], "col": [0, 1], "value": [1, 1]}, "h": [5, 0, 0]},
        {"type": "rotated_second_order", "G": [[0, 0], [0, 0], [1, 0]], "h": [50, 1, 0]},
        {"type": "psd", "G": [[0, 0], [1, 0], [0, 0]], "h": [9, 0, 9]},
        {"type": "psd_derivative", "order": 1, "G": [[-1, 0], [0, 7], [0, 0]], "h": [1, 0, 2]},
        {"type": "elementary_symmetric", "degree": 2, "h": [1, 1]},
        {"type": "polynomial", "direction": [1, 1], "terms": [[2, [1, 1]]]},
        {"type": "polynomial", "direction": [1, 1], "program": [["mul", 0, 1], ["scale", -3, 2]], "derivative": 1},
    ],
}


def test_all_types_mix_and_fit_the_schema(read):
    for model in (MIXED, *(json.loads(path.read_text()) for path in DATA.glob("*.hyp.json"))):
        jsonschema.validate(model, SCHEMA)
    assert_optimal(read("p.hyp.json", json.dumps(MIXED)), 1 + 3 + 4, 1e-5)


def polynomial(**fields):
    return {"objective": [1, 1], "cones": [{"type": "polynomial", "direction": [1, 0], **fields}]}


@pytest.mark.parametrize(
    ("model", "cause", "schema_refuses"),
    [
        ({"objective": [1], "cones": [], "version": 2}, "version 2", True),
        ({"objective": [1], "cones": [], "equality": {}}, "'equality' is unknown", True),
        ({"objective": ["1"], "cones": []}, "finite numbers", True),
        ({"objective": [float("nan")], "cones": []}, "finite numbers", False),
        ({"objective": [1], "cones": [], "sense": "most"}, "'min' or 'max'", True),
        ({"objective": [1], "cones": [{"type": "exp"}]}, r"cones\[0\].*'type' is one of", True),
        ({"objective": [1, 1], "cones": [{"type": "psd"}]}, "no triangle", False),
        (
            {"objective": [1, 1], "cones": [{"type": "elementary_symmetric", "degree": 3}]},
            "between 1 and the 2 rows",
            False,
        ),
        ({"objective": [1], "cones": [{"type": "nonnegative", "G": [[1, 2]]}]}, "G: row 0 has 2 entries", False),
        (
            {
                "objective": [1],
                "cones": [{"type": "nonnegative", "G": {"shape": [10**12, 1], "row": [], "col": [], "value": []}}],
            },
            "size limit",
            False,
        ),
        (polynomial(terms=[[1, [2, 0]], [1, [0, 1]]]), "not homogeneous: term 0 has degree 2, but term 1 has 1", False),
        (polynomial(program=[["mul", 0, 0], ["add", 2, 1]]), "not homogeneous", False),
        (polynomial(terms=[[1, [1, 1]]]), "vanishes at its direction", False),
        (polynomial(program=[["mul", 0, 2]]), "instruction 0.*defined so far", False),
        (polynomial(program=[["__import__('os')", 0]]), "instruction 0.*none of", True),
        (polynomial(program=[["pow", k + 1, 9] for k in range(9)]), "degree exceeds", False),
        (polynomial(terms=[[1, [2, 0]]], derivative=2), "between 0 and 1", False),
        (polynomial(), "either terms or a program", True),
    ],
)
def test_faults_get_their_place_and_cause(read, model, cause, schema_refuses):
    with pytest.raises(hfsolve.InputError, match=cause):
        read("p.hyp.json", json.dumps(model))
    assert jsonschema.Draft202012Validator(SCHEMA).is_valid(model) != schema_refuses


def test_the_witness_line_really_has_complex_roots(read):
    with pytest.raises(hfsolve.InputError, match="not hyperbolic") as caught:
        read("p.hyp.json", json.dumps(polynomial(terms=[[1, [4, 0]], [-1, [0, 4]]])))
    a, b = json.loads(re.search(r"x = (\[.*?\])", str(caught.value))[1])
    assert np.abs((np.polynomial.Polynomial([a, -1]) ** 4 - b**4).roots().imag).max() > 1e-3
