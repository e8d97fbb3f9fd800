"""The .hyp.json format, which hyp.schema.json describes: any mix of cones, each with its own affine map."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from typing import Any

import numpy as np
import scipy.sparse as sp

from hfsolve import cones
from hfsolve.cones.protocol import Constraint
from hfsolve.cones.svec import triangle_order
from hfsolve.formats.json_text import note_numbers, parse_json
from hfsolve.formats.layout import Labels, Layout
from hfsolve.formats.numbers import LARGEST_NUMBER
from hfsolve.formats.text import Source
from hfsolve.linalg.arrays import Array, Sparse, join, sparse, stack, starts_of
from hfsolve.model.problem import Problem
from hfsolve.polynomials.monomials import Factors
from hfsolve.polynomials.program import MOST_DEGREE
from hfsolve.runtime.errors import FormatError, InputError

VERSION = 1
Fields = dict[str, Any]


class HypLayout(Layout):
    format = "hyp"

    def __init__(self, source: Source | None = None, entries: Sequence[tuple[Constraint, str]] = ()) -> None:
        """`entries` has each cone with its description."""
        super().__init__(source)
        self.entries = entries

    def labels(self, problem: Problem) -> Labels:
        labels = super().labels(problem)
        if list(problem.cones) != [cone for cone, _ in self.entries]:
            return labels
        equations = [f"equalities row {row}" for row in range(len(problem.b))]
        plain = [_group_labels(cone, f"cones[{index}]") for index, (cone, _) in enumerate(self.entries)]
        described = [_group_labels(cone, description) if description else [] for cone, description in self.entries]
        # Constraints with one label would count as one, so a description serves only where nothing else has it.
        uses = Counter(chain(equations, *plain, *described))
        chosen = (
            own if own and all(uses[label] == 1 for label in own) else default
            for own, default in zip(described, plain, strict=True)
        )
        return labels._replace(equations=equations, groups=list(chain.from_iterable(chosen)))


def _group_labels(cone: Constraint, name: str) -> list[str]:
    starts = starts_of(cone.group_sizes()).tolist()
    return [name] if len(starts) == 1 else [f"{name} row {start}" for start in starts]


@contextmanager
def _within(place: str) -> Iterator[None]:
    """JSON has no useful line numbers, so an error names its place in the object."""
    try:
        yield
    except FormatError:
        raise
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _respell(fields: Fields, keys: tuple[str, ...]) -> None:
    """Give these keys their own letter case."""
    spelling = {key.lower(): key for key in keys}
    for given in list(fields):
        if (key := spelling.get(given.lower(), given)) != given:
            if key in fields:
                raise InputError(f"a duplicate key, {given!r}")
            fields[key] = fields.pop(given)


def _word(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


def _object(value: Any, required: tuple[str, ...], optional: tuple[str, ...] = ()) -> Fields:
    if not isinstance(value, dict):
        raise InputError("must be an object")
    _respell(value, (*required, *optional))
    if unknown := [key for key in value if key not in (*required, *optional)]:
        raise InputError(f"the key {unknown[0]!r} is unknown; known are {', '.join((*required, *optional))}")
    if missing := [key for key in required if key not in value]:
        raise InputError(f"the key {missing[0]!r} is missing")
    return value


def _list(fields: Fields, key: str) -> list[Any]:
    if not isinstance(fields[key], list):
        raise InputError(f"'{key}' must be a list")
    return fields[key]


def _numbers(values: Any, name: str, length: int | None = None) -> Array:
    numbers = None
    if isinstance(values, list) and set(map(type, values)) <= {int, float}:
        with suppress(OverflowError):
            numbers = np.array(values, float)
    if numbers is None or not (np.abs(numbers) <= LARGEST_NUMBER).all():
        raise InputError(f"{name} must be a list of finite numbers")
    if length not in (None, len(values)):
        raise InputError(f"{name} has {len(values)} entries, not {length}")
    return numbers


def _indices(values: Any, name: str, end: float, length: int | None = None) -> Array:
    numbers = _numbers(values, name, length)
    if len(faulty := numbers[(numbers != np.floor(numbers)) | (numbers < 0) | (numbers >= end)]):
        raise InputError(f"{name} holds {faulty[0]:g}, which is no whole number from 0 to {end - 1:.0f}")
    return numbers.astype(np.int64)


def _whole(fields: Fields, key: str) -> int:
    return int(_indices([fields.get(key, 0)], f"'{key}'", 2**31)[0])


def _table(rows: list[Any], columns: int) -> Array:
    if set(map(type, rows)) == {list} and set(map(len, rows)) == {columns}:
        with suppress(InputError):  # all at once; a fault is then sought row by row
            return _numbers(list(chain.from_iterable(rows)), "").reshape(len(rows), columns)
    return np.reshape([_numbers(row, f"row {index}", columns) for index, row in enumerate(rows)], (len(rows), columns))


def _vectors(source: Source, value: Any) -> Array | Sparse:
    if isinstance(value, list):
        return _table(value, len(value[0]) if value and isinstance(value[0], list) else 0)
    return _matrix(source, value, None)


def _matrix(source: Source, value: Any, columns: int | None) -> Sparse:
    if isinstance(value, list) and columns is not None:
        return sp.csr_array(_table(value, columns))
    fields = _object(value, ("shape", "row", "col", "value"))
    height, width = _indices(fields["shape"], "'shape'", 2**62, 2).tolist()
    source.check_size(None, "a matrix's number of rows", height)
    source.check_size(None, "a matrix's number of columns", width)
    if columns not in (None, width):
        raise InputError(f"has {width} columns, but the objective has {columns} entries")
    values = _numbers(fields["value"], "'value'")
    row, column = (
        _indices(fields[key], f"'{key}'", end, len(values)) for key, end in (("row", height), ("col", width))
    )
    places = np.sort(row * width + column, kind="stable")
    if len(repeated := places[1:][np.diff(places) == 0]):
        raise InputError("a duplicate entry at row {}, column {}".format(*divmod(repeated[0], width)))
    return sparse(values, row, column, (height, width))


def _term(term: Any, size: int) -> tuple[float, list[int]]:
    """Its coefficient, and a variable for each power."""
    if isinstance(term, list) and len(term) == 2:
        term = {"coefficient": term[0], "exponents": term[1]}
    if isinstance(term, dict):
        _respell(term, ("exponents", "variables"))
    if not isinstance(term, dict) or ("exponents" in term) == ("variables" in term):
        raise InputError("must be [coefficient, exponents], or an object with coefficient and exponents or variables")
    _object(term, ("coefficient",), ("exponents", "variables"))
    if "variables" in term:
        variables = _indices(term["variables"], "'variables'", size)
    elif (exponents := _indices(term["exponents"], "the list of exponents", 2**31, size)).sum() <= MOST_DEGREE:
        variables = np.repeat(np.arange(size), exponents)
    else:
        raise InputError(f"needs whole exponents from 0 that add up to at most {MOST_DEGREE}")
    return float(_numbers([term["coefficient"]], "the coefficient")[0]), variables.tolist()


def _factors(terms: list[Any], size: int) -> Factors:
    with suppress(InputError, KeyError, TypeError):  # the usual spelling, all at once
        coefficients, lists = ([term[key] for term in terms] for key in ("coefficient", "variables"))
        if set(map(len, terms)) == {2} and set(map(type, lists)) == {list}:
            variables = _indices(list(chain.from_iterable(lists)), "", size)
            return Factors(_numbers(coefficients, ""), np.array(list(map(len, lists))), variables)
    checked = []
    for index, term in enumerate(terms):
        with _within(f"term {index}"):
            coefficient, powers = _term(term, size)
        checked.append({"coefficient": coefficient, "variables": powers})
    return _factors(checked, size)


def _polynomial(fields: Fields, size: int) -> Constraint:
    terms = _factors(fields["terms"], size) if "terms" in fields and _list(fields, "terms") else None
    program = _list(fields, "program") if "program" in fields else None
    direction = _numbers(fields["direction"], "'direction'", size)
    return cones.Polynomial(direction, terms=terms, program=program, derivative=_whole(fields, "derivative"))


def _determinant(fields: Fields, size: int) -> Constraint:
    if (count := fields["vectors"].shape[0]) != size:
        raise InputError(f"has {count} vectors, but {size} rows; it needs one for each")
    return cones.Determinant(fields["vectors"], _whole(fields, "degree") if "degree" in fields else None)


def _with_terms(cone: Constraint, fields: Fields) -> Constraint:
    weight, inverse = fields.get("log_weight", 0), fields.get("inverse_weights")
    weight = _numbers(weight, "'log_weight'") if isinstance(weight, list) else weight
    if not isinstance(weight, np.ndarray) and type(weight) not in (int, float):
        raise InputError("'log_weight' must be a number")
    inverse = _numbers(inverse, "'inverse_weights'") if "inverse_weights" in fields else None
    return cone.with_terms(weight, inverse) if np.any(weight) or inverse is not None else cone


def _triples(size: int) -> int:
    if size % 3:
        raise InputError(f"exponential cones take three rows each, and {size} is no multiple of that")
    return size // 3


def _weights(fields: Fields, size: int) -> tuple[Array, int, bool]:
    weights = _numbers(fields["weights"], "'weights'")
    if not isinstance(one_sided := fields.get("one_sided", False), bool):
        raise InputError("'one_sided' must be true or false")
    return weights, size - len(weights), one_sided


# For each type: its required keys, its optional ones, and its cone for a number of rows.
_TYPES: dict[str, tuple[tuple[str, ...], tuple[str, ...], Callable[[Fields, int], Constraint]]] = {
    "nonnegative": ((), (), lambda _, size: cones.Nonnegative(size)),
    "second_order": ((), (), lambda _, size: cones.SecondOrder(size)),
    "rotated_second_order": ((), (), lambda _, size: cones.RotatedSecondOrder(size)),
    "psd": ((), (), lambda _, size: cones.Semidefinite(triangle_order(size))),
    "exponential": ((), (), lambda _, size: cones.Exponential(_triples(size))),
    "dual_exponential": ((), (), lambda _, size: cones.DualExponential(_triples(size))),
    "power": (("weights",), ("one_sided",), lambda fields, size: cones.Power(*_weights(fields, size))),
    "dual_power": (("weights",), ("one_sided",), lambda fields, size: cones.DualPower(*_weights(fields, size))),
    "elementary_symmetric": (("degree",), (), lambda f, size: cones.ElementarySymmetric(size, _whole(f, "degree"))),
    "psd_derivative": (("order",), (), lambda f, size: cones.PsdDerivative(triangle_order(size), _whole(f, "order"))),
    "polynomial": (("direction",), ("terms", "program", "derivative"), _polynomial),
    "determinant": (("vectors",), ("degree",), _determinant),
}


def _constraint(source: Source, fields: Any, variables: int) -> tuple[Sparse, Array, Constraint]:
    kind = None
    if isinstance(fields, dict):
        _respell(fields, ("type",))
        kind = _word(fields.get("type"))
    if not isinstance(kind, str) or kind not in _TYPES:
        raise InputError(f"must be an object whose 'type' is one of {', '.join(_TYPES)}")
    required, optional, build = _TYPES[kind]
    _object(fields, ("type", *required), ("G", "h", "description", "log_weight", "inverse_weights", *optional))
    if "vectors" in fields:
        with _within("vectors"):
            fields["vectors"] = _vectors(source, fields["vectors"])
    with _within("G"):
        G = _matrix(source, fields["G"], variables) if "G" in fields else sp.eye_array(variables, format="csr")
    size = G.shape[0]
    h = _numbers(fields["h"], "'h'", size) if "h" in fields else np.zeros(size)
    return G, h, _with_terms(build(fields, size), fields)


def _problem(source: Source, model: Fields) -> Problem:
    _respell(model, ("version",))
    if (version := model.get("version", VERSION)) != VERSION:
        raise InputError(f"has version {version!r}; this hfsolve reads version {VERSION}")
    optional = "version", "sense", "offset", "quadratic", "equalities", "description", "$schema"
    _object(model, ("objective", "cones"), optional)
    if len(c := _numbers(model["objective"], "'objective'")) == 0:
        raise InputError("'objective' is empty")
    A = b = P = None
    if "quadratic" in model:
        with _within("quadratic"):
            P = _matrix(source, model["quadratic"], len(c))
    if "equalities" in model:
        with _within("equalities"):
            equalities = _object(model["equalities"], ("A", "b"))
            with _within("A"):
                A = _matrix(source, equalities["A"], len(c))
            b = _numbers(equalities["b"], "'b'", A.shape[0])
    parts = []
    rows = 0
    for index, fields in enumerate(_list(model, "cones")):
        with _within(f"cones[{index}]"):
            parts.append(_constraint(source, fields, len(c)))
        rows += len(parts[-1][1])
        source.check_size(None, "the number of rows", rows)
    G = stack([part[0] for part in parts]) if parts else None
    h = join([part[1] for part in parts])
    offset = _numbers([model.get("offset", 0)], "'offset'")[0]
    sense = _word(model.get("sense", "min"))
    sense = sense[:3] if sense in ("minimize", "minimise", "maximize", "maximise") else sense
    listed = [part[2] for part in parts]
    descriptions = [str(fields.get("description", "")) for fields in model["cones"]]
    layout = HypLayout(source, list(zip(listed, descriptions, strict=True)))
    return Problem(c, A, b, G, h, listed, None, offset, sense, layout, P=P, no_bound=np.inf)


def read_hyp(source: Source) -> Problem:
    model = parse_json(source)
    note_numbers(source)
    try:
        return _problem(source, model)
    except FormatError:
        raise
    except InputError as error:
        raise source.error(None, str(error)) from None
