"""A solution as a MAT-file with SeDuMi's x, y and info. As in SeDuMi, x is the ray of an unbounded problem."""

from __future__ import annotations

import io
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.io import savemat

from hfsolve.formats.layout import Fields
from hfsolve.formats.mat_file import read_variables
from hfsolve.formats.text import Source
from hfsolve.runtime.errors import InputError


def _complex(fields: Fields, key: str) -> Any:
    return fields[key] + 1j * fields[f"{key}_imag"] if f"{key}_imag" in fields else fields.get(key)


def _parts(key: str, values: Any) -> Fields:
    return {key: values.real, f"{key}_imag": values.imag} if np.iscomplexobj(values) else {key: values}


def write(fields: Fields) -> bytes:
    status = fields["status"]
    info = {"status": status, "pinf": float(status == "infeasible"), "dinf": float(status == "unbounded")}
    info |= {key: fields[key] for key in ("objective", "bound", "gap", "eps") if fields[key] is not None}
    vectors = {key: _complex(fields, key) for key in "xy"}
    if "ray" in fields:
        vectors |= {"x": _complex(fields["ray"], "x"), "feasible_x": vectors["x"]}
    columns = {name: np.zeros((0, 0)) if values is None else values[:, None] for name, values in vectors.items()}
    stream = io.BytesIO()
    savemat(stream, columns | {"info": info}, do_compression=True)
    return stream.getvalue()


def read(source: Source) -> Fields:
    variables = read_variables(source, ("x", "y", "feasible_x", "info"))
    info = variables.pop("info", np.zeros(0))
    vectors = {name: _vector(name, value) for name, value in variables.items() if min(value.shape)}
    if not vectors and not info.size:
        raise InputError("it holds neither x nor y")
    stated = {key: value.item() for key in info.dtype.names or () if (value := info[key].flat[0]).size == 1}
    fields = {key: stated[key] for key in ("status", "objective", "bound", "eps") if key in stated}
    if stated.get("dinf") and "x" in vectors:
        fields["ray"] = _parts("x", vectors["x"])
        vectors["x"] = vectors.get("feasible_x")
    return fields | _parts("x", vectors.get("x")) | _parts("y", vectors.get("y"))


def _vector(name: str, value: Any) -> Any:
    if value.dtype.kind not in "iufc" or min(value.shape) > 1:
        raise InputError(f"its '{name}' is not a vector of numbers")
    return np.ravel(value.toarray() if sp.issparse(value) else value)
