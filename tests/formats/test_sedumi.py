import gzip
import io
import json
import struct
import zlib

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import assert_optimal, cli, cli_json
from scipy.io import loadmat, savemat

import hfsolve


def mat(compressed=False, **variables):
    stream = io.BytesIO()
    savemat(stream, variables, do_compression=compressed)
    return stream.getvalue()


def mixed():
    """x is f = -2; l = 3; (5, 3, 4) in q; (2, 1, 2) in r; and [1 2; 2 4] in s, of which A names one corner only."""
    A, b, c = np.zeros((8, 12)), np.array([-2.0, 3, 3, 4, 1, 2, 1, 2]), np.zeros(12)
    A[np.arange(8), [0, 1, 3, 4, 6, 7, 8, 9]] = 1
    c[[0, 1, 2, 5, 11]] = 1
    return {"A": A, "b": b, "c": c, "K": {"f": 1, "l": 1, "q": 3, "r": 3, "s": 2}}


X, OPTIMUM = [-2, 3, 5, 3, 4, 2, 1, 2, 1, 2, 2, 4], 12
SPELLINGS = {
    "plain": lambda m: m,
    "At": lambda m: {"At": m.pop("A").T} | m,
    "A transposed": lambda m: m | {"A": m["A"].T},
    "At not transposed": lambda m: {"At": m.pop("A")} | m,
    "sparse": lambda m: m | {key: sp.csc_array(np.atleast_2d(m[key])) for key in "Abc"},
    "columns": lambda m: m | {key: m[key][:, None] for key in "bc"},
    "integers": lambda m: m | {key: m[key].astype(np.int8) for key in "Abc"},
    "logical": lambda m: m | {"A": sp.csc_array(m["A"] > 0)},
    "real as complex": lambda m: m | {"c": m["c"] + 0j},
    "capital C": lambda m: {"C": m.pop("c")} | m,
    "other fields": lambda m: m | {"K": {"scomplex": [], "N": 12} | m["K"] | {"q": [0, 3]}, "pars": {"eps": "text"}},
    "one struct": lambda m: {"model": m | {"pars": {"eps": 1e-9}}, "notes": {"K": "none"}},
    "YALMIP's own": lambda m: {"F_struc": np.c_[m["c"], -m["A"].T], "c": -m["b"], "K": m["K"]},
    "compressed": lambda m: m | {"compressed": True},
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_is_the_same_problem(read, spelling):
    problem = read("m.mat", mat(**SPELLINGS[spelling](mixed())))
    result = assert_optimal(problem, OPTIMUM)
    assert problem.layout.export_x(problem, result.x)["x"] == pytest.approx(X, abs=1e-4)
    assert result.enclosure[0] <= OPTIMUM <= result.enclosure[1]


@pytest.mark.parametrize(
    "K", [{"l": 2}, {"f": [], "l": 2, "q": 0, "s": []}, {"q": [1, 1]}, {"s": [1, 1]}, {}, [], None]
)
def test_missing_and_empty_fields(read, K):
    variables = {"A": [[1, 2]], "b": 4, "c": [3, 1]} | ({} if K is None else {"K": K})
    problem = read("m.mat", mat(**variables))
    assert_optimal(problem, 2)
    assert bool(problem.layout.warnings) == (not K)


def test_a_square_matrix_is_at_unless_the_user_says_otherwise(read):
    square, rest = [[1, 2], [0, 1]], {"b": [5, 1], "c": [1, 1], "K": {"f": 2}}
    for variables, options, optimum, warns in (
        ({"A": square}, {}, -4, True),
        ({"A": square}, {"square_matrix": "A"}, 4, False),
        ({"At": square}, {}, -4, False),
        ({"A": square, "K": {"f": 2, "schur_funs": []}}, {}, -4, False),
    ):
        problem = read("m.mat", mat(**rest | variables), **options)
        assert_optimal(problem, optimum)
        assert bool(problem.layout.warnings) == warns


def complex_model(seed):
    """Complex scalars in every kind of cone, a real block, and two Hermitian ones. Both sides have an interior."""
    random = np.random.default_rng(seed)
    K = {"f": 1, "l": 1, "q": 3, "r": 3, "s": [2, 2], "z": 3, "scomplex": 2, "xcomplex": [1, 4, 8], "ycomplex": [1, 3]}
    inside = np.r_[0, 1, 1, 0, 0, 1, 1, 0, np.eye(2).ravel(), np.eye(2).ravel(), np.eye(3).ravel()]
    A = random.standard_normal((5, 25)) + 1j * random.standard_normal((5, 25))
    y = random.standard_normal(5) + 1j * np.array([1, 0, -1, 0, 0])
    return {"A": A, "b": A @ inside, "c": inside + A.conj().T @ y, "K": K}


def complex_optimum(model):
    blocks = [cp.Variable((2, 2), symmetric=True), *(cp.Variable((k, k), hermitian=True) for k in (2, 3))]
    scalars = cp.Variable(8, complex=True)
    x, real = cp.hstack([scalars, *(cp.vec(block, order="F") for block in blocks)]), cp.real(scalars)
    residual = model["A"] @ x - model["b"]
    constraints = [cp.real(residual) == 0, cp.imag(residual[[0, 2]]) == 0, cp.imag(scalars[[1, 2, 4, 5, 6]]) == 0]
    constraints += [real[1] >= 0, cp.norm(scalars[3:5]) <= real[2], *(block >> 0 for block in blocks)]
    constraints += [cp.quad_over_lin(cp.abs(scalars[7]), real[5]) <= 2 * real[6]]
    return cp.Problem(cp.Minimize(cp.real(model["c"].conj() @ x)), constraints).solve(solver=cp.CLARABEL)


@pytest.mark.parametrize(("seed", "name"), [(0, "s.json"), (1, "s.mat"), (2, "s.json")])
def test_complex_data_agree_with_clarabel(write, tmp_path, seed, name):
    model = complex_model(seed)
    saved = {"At": model["A"].conj().T} | {key: model[key] for key in "bcK"} if seed else model
    problem, path = write("m.mat", mat(**saved)), tmp_path / name
    code, fields = cli_json(problem, "--eps", 1e-7, "--solution", path)
    assert code == 0 and fields["objective"] == pytest.approx(complex_optimum(model), rel=1e-5)
    found = json.loads(path.read_text()) if name.endswith("json") else loadmat(path)
    x, y = (np.ravel(found[key]) + 1j * np.array(found.get(f"{key}_imag", 0)) for key in "xy")
    assert [np.vdot(model["c"], x).real, np.vdot(model["b"], y).real] == pytest.approx([fields["objective"]] * 2, 1e-5)
    assert cli("verify", problem, path).returncode == 0


def test_arrays_as_octave_saves_them(read):
    """It gives a sparse logical matrix a dense class, and overstates the size of a small matrix of characters."""
    model = mixed()
    logical = bytearray(mat(A=sp.csc_array(model.pop("A") > 0))[128:])
    logical[16] = 9
    characters = bytearray(mat(names=["ab", "cd"])[128:])
    characters[4] += 4
    packed = zlib.compress(characters)
    for stored in (characters, struct.pack("<II", 15, len(packed)) + packed):
        assert_optimal(read("m.mat", mat() + stored + logical + mat(**model)[128:]), OPTIMUM)


def test_sizes_in_a_matrix_count_by_columns(read):
    problem = read("m.mat", mat(A=np.ones((1, 11)), b=1, c=np.ones(11), K={"q": [[2, 4], [3, 2]]}))
    assert problem.cones[0].sizes.tolist() == [2, 3, 4, 2]


def test_a_lone_zero_stands_for_a_vector_and_there_may_be_no_row(read):
    assert_optimal(read("m.mat", mat(A=[[1], [2], [3]], b=1, c=0, K={"l": 3})), 0)
    assert_optimal(read("m.mat", mat(A=[], b=[], c=[2, 1], K={"q": 2})), 0)


@pytest.mark.parametrize("name", ["answer.json", "answer.mat"])
def test_the_solution_has_sedumis_x_and_y(write, tmp_path, name):
    model, path = mixed(), tmp_path / name
    problem = write("m.mat.gz", gzip.compress(mat(**model)))
    assert cli(problem, "--eps", 1e-7, "--solution", path).returncode == 0
    found = json.loads(path.read_text()) if name.endswith("json") else loadmat(path)
    x, y = np.ravel(found["x"]), np.ravel(found["y"])
    z = model["c"] - model["A"].T @ y
    assert x == pytest.approx(X, abs=1e-5) and model["b"] @ y == pytest.approx(OPTIMUM, abs=1e-5)
    assert abs(z[0]) < 1e-7 and np.linalg.eigvalsh(z[8:].reshape(2, 2) + z[8:].reshape(2, 2).T)[0] > -1e-7
    assert cli("verify", problem, path).returncode == 0
    assert cli_json(problem, "--start", path)[1]["gradients"] == 0


@pytest.mark.parametrize(
    ("b", "c", "code", "key", "names"),
    [(-1, [0, 0, 0], 3, "conflict", ["row 1", "x(1) >= 0"]), (1, [0, -1, 0], 4, "ray_variables", ["x(2)"])],
)
def test_other_verdicts(write, tmp_path, b, c, code, key, names):
    problem = write("m.mat", mat(A=[[1, 0, 0], [0, 0, 1]], b=[b, 1], c=c, K={"l": 1, "q": 2}))
    found, fields = cli_json(problem, "--explain", "--solution", tmp_path / "s.mat")
    assert (found, fields[key]) == (code, names)
    info = loadmat(tmp_path / "s.mat", simplify_cells=True)["info"]
    assert (info["pinf"], info["dinf"]) == (code == 3, code == 4)
    assert cli_json("verify", problem, tmp_path / "s.mat")[1]["status"] == fields["status"]


def test_standard_input_and_conversion(tmp_path):
    assert cli("convert", "-", tmp_path / "m.cbf", input=mat(**mixed()), text=False).returncode == 0
    assert_optimal(hfsolve.read(tmp_path / "m.cbf"), OPTIMUM)


def big_endian(name, value, kind):
    """A variable as MATLAB wrote it on SPARC: each matrix is sparse, with values of that kind."""

    def element(code, body):
        return struct.pack(">II", code, len(body)) + body + bytes(-len(body) % 8)

    def numbers(values, kind="i4"):
        return element({"i2": 3, "i4": 5, "u4": 6, "f8": 9}[kind], np.array(values, ">" + kind).tobytes())

    if isinstance(value, dict):
        flags, shape = [2, 0], (1, 1)
        parts = [struct.pack(">HHI", 4, 5, 8), element(1, "".join(key.ljust(8, "\0") for key in value).encode())]
        parts += [big_endian("", member, kind) for member in value.values()]
    else:
        matrix = sp.csc_array(np.atleast_2d(value))
        flags, shape = [5, matrix.nnz], matrix.shape
        parts = [numbers(matrix.indices), numbers(matrix.indptr), numbers(matrix.data, kind)]
    return element(14, b"".join([numbers(flags, "u4"), numbers(shape), element(1, name.encode()), *parts]))


@pytest.mark.parametrize("kind", ["i2", "f8"])
def test_a_big_endian_file(read, kind):
    variables = [big_endian(name, value, kind) for name, value in mixed().items()]
    assert_optimal(read("m.mat", b"".join([b"MATLAB 5.0 MAT-file".ljust(124), b"\1\0MI", *variables])), OPTIMUM)


def declaring(size):
    """A compressed variable that says how large it is, and holds nothing."""
    packed = zlib.compress(struct.pack("<II", 14, size))
    return mat() + struct.pack("<II", 15, len(packed)) + packed


FAULTS = {
    "version 7.3.*-v7": b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(384) + b"\x89HDF",
    "no MAT-file.*-v7": b"# Created by Octave\n# name: A\n",
    "damaged or truncated": mat(**mixed())[:-20],
    "K.scomplex lists 2, but there are only 1": mat(**mixed() | {"K": mixed()["K"] | {"scomplex": 2}}),
    r"several models \(one, two\)": mat(one=mixed(), two=mixed()),
    "variables that K describes .* size limit": mat(A=[], K=dict.fromkeys("fl", 1.5e7)),
    "no variable A or At": mat(x=1),
    r"K describes 9 variables, but A is 8 by 12; K\.e is not": mat(**mixed() | {"K": {"l": 9, "e": 1}}),
    "b has 3 entries": mat(**mixed() | {"b": [1, 2, 3]}),
    "K.q must hold whole": mat(**mixed() | {"K": {"q": [1.5, 10.5]}}),
    "K.r must .* at least 2": mat(**mixed() | {"K": {"l": 11, "r": 1}}),
    "K is no struct": mat(**mixed() | {"K": 12}),
    "c is no matrix": mat(**mixed() | {"c": "text"}),
    "in b is NaN": mat(**mixed() | {"b": np.full(8, np.nan)}),
    "size of K.s .* size limit": mat(**mixed() | {"K": {"s": 1e6}}),
    "size of A .* size limit": mat(**mixed() | {"A": sp.csc_array((10**9, 1))}),
    "unpacks to more than": declaring(2**31),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_fault_is_named(read, cause):
    with pytest.raises(hfsolve.InputError, match=cause):
        read("m.mat", FAULTS[cause])


def test_a_packed_variable_may_lack_its_end_mark_but_not_run_on(read):
    model = mixed()
    last = mat(b=model.pop("b"))[128:]

    def unfinished(extra):
        stream = zlib.compressobj()
        packed = stream.compress(last + extra) + stream.flush(zlib.Z_SYNC_FLUSH)
        return mat(**model) + struct.pack("<II", 15, len(packed)) + packed

    assert_optimal(read("m.mat", unfinished(b"")), OPTIMUM)
    with pytest.raises(hfsolve.InputError, match="damaged"):
        read("m.mat", unfinished(bytes(64)))


def test_a_mat_file_under_another_name(read):
    assert read("model.bin", mat(**mixed())).layout.format == "sedumi"
    with pytest.raises(hfsolve.InputError, match="--format sedumi"):
        read("model.mps", mat(**mixed()))


def test_damage_gets_an_error_and_never_a_crash(read):
    whole, random = mat(**SPELLINGS["sparse"](mixed())), np.random.default_rng(0)
    refused = 0
    for place in range(128, len(whole), 2):
        damaged = bytearray(whole)
        damaged[place] = random.choice([0, 8, 14, 19, 200, 255])
        try:
            read("m.mat", bytes(damaged), size_limit=1000)
        except hfsolve.InputError:
            refused += 1
    assert refused > len(whole) / 10
