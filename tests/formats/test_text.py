"""Files as people save them, and as accidents leave them."""

import bz2
import gzip
import lzma
import tracemalloc

import pytest
from helpers import DATA, assert_refused
from hypothesis import given, settings
from hypothesis import strategies as st

import hfsolve

SAMPLES = ["hyperbola.dat-s", "bakery.mps", "distance.cbf", "relaxed-orthant.hyp.json"]
SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "latin-1": lambda text: text.replace("optimum", "optimé").replace("earn", "gagné").encode("latin-1"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: text.replace("  ", "\t").encode(),
    "no final newline": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode("utf-16")),
}


def content(problem):
    parts = problem.c, problem.b, problem.h, problem.A.toarray(), problem.G.toarray(), problem.matrices.constant
    return [part.tolist() for part in parts], problem.sense


@pytest.mark.parametrize("sample", SAMPLES)
@pytest.mark.parametrize("way", SAVED)
def test_a_resaved_file_is_the_same_problem_whatever_its_name(read, sample, way):
    assert content(read("unnamed", SAVED[way]((DATA / sample).read_text()))) == content(hfsolve.read(DATA / sample))


def test_the_format_can_be_named(read):
    assert read("misnamed.cbf", (DATA / "bakery.mps").read_text(), format="mps").layout.format == "mps"


@pytest.mark.parametrize(
    ("data", "line", "cause"),
    [
        (b"", None, "empty"),
        (b"hello\n", 1, "--format"),
        (b"* only this\n", None, "only comments"),
        (b"2\n\x00\x01binary\n" + b"x" * 99, 2, "no text file"),
        (gzip.compress(b"1\n" * 999, mtime=0)[:-9], None, "truncated"),
        (b"\xfd7zXZ\x00nonsense", None, "damaged"),
    ],
)
def test_what_is_no_model_is_refused(read, data, line, cause):
    assert_refused(read, "file", data, line, cause)


def test_a_compression_bomb_is_refused_without_being_held(write):
    path = write("bomb.mps.gz", gzip.compress(b" " * 2**24) * 16)
    tracemalloc.start()
    with pytest.raises(hfsolve.InputError, match="--size-limit"):
        hfsolve.read(path, size_limit=8_000_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**26


WORDS = [
    "",
    "0",
    "-1",
    "7",
    "1e300",
    "1e-300",
    "nan",
    "x",
    "\n",
    "999999999999",
    "{",
    "]",
    '"',
    "null",
    "RHS",
    "Q",
    "$",
    "*",
]


@settings(max_examples=500)
@given(
    st.sampled_from(SAMPLES),
    st.lists(st.tuples(st.integers(0, 999), st.sampled_from(WORDS)), max_size=3),
    st.integers(0, 2000),
)
def test_a_mutated_file_is_refused_or_solved_without_a_traceback(tmp_path, sample, edits, length):
    pieces = (DATA / sample).read_text().replace("\n", " \n ").replace(",", " ,").split(" ")
    places = [k for k, piece in enumerate(pieces) if piece.strip()]
    for place, word in edits:
        pieces[places[place % len(places)]] = word
    (path := tmp_path / sample).write_text(" ".join(pieces).replace(" \n ", "\n")[: 2000 - length])
    try:
        problem = hfsolve.read(path)
    except hfsolve.InputError as error:
        assert str(path) in str(error)
    else:
        result = hfsolve.solve(problem, max_gradients=200)
        assert result.status != "optimal" or result.gap <= 1e-3
