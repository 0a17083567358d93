"""Sparse matrices as SciPy writes them."""

import gzip

import numpy as np
import pytest
import scipy.io
import scipy.sparse


@pytest.fixture
def check(run):
    def check(path, expected):
        run("convert", path, "-o", "read.npy")
        assert np.array_equal(np.load("read.npy"), expected), path

    return check


def draw(dtype="f8", shape=(6, 8)):
    """Its last rows and columns are empty, so that only the declared shape tells of them."""
    random = np.random.default_rng(0)
    dense = random.uniform(1, 100, shape) * (random.random(shape) < 0.4)
    dense[-2:], dense[:, -2:] = 0, 0
    return scipy.sparse.coo_array(dense.astype(dtype))


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
@pytest.mark.parametrize("dtype", ["?", "i1", "u2", "i8", "f4", "f8"])
def test_npz_layouts_and_types(check, layout, dtype):
    blocks = {"blocksize": (3, 2)} if layout == "bsr" else {}
    for kind, compressed in [("array", True), ("matrix", False)]:
        matrix = getattr(scipy.sparse, f"{layout}_{kind}")(draw(dtype), **blocks)
        scipy.sparse.save_npz("a.npz", matrix, compressed=compressed)
        check("a.npz", matrix.toarray())


def test_npz_with_repeats_long_indices_and_other_orders(check):
    coordinates = np.random.default_rng(0).integers(3, size=(3, 40), dtype=np.int64)
    for order in [1, 2, 3]:
        for values in [np.arange(40.0), np.ones(40, bool)]:
            array = scipy.sparse.coo_array((values, tuple(coordinates[:order])), shape=(4, 5, 3)[:order])
            scipy.sparse.save_npz("a.npz", array)
            check("a.npz", array.toarray())


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
def test_mat_files(check, options):
    matrices = {"A": draw(), "B": draw("?"), "Z": scipy.sparse.csc_array((3, 2))}
    scipy.io.savemat("all.mat", {**matrices, "y": np.ones(6)}, **options)
    for name, matrix in matrices.items():
        scipy.io.savemat("one.mat", {name: matrix}, **options)
        check("one.mat", matrix.toarray())
        check(f"all.mat:{name}", matrix.toarray())


@pytest.mark.parametrize(("symmetry", "sign"), [("general", 0), ("symmetric", 1), ("skew-symmetric", -1)])
@pytest.mark.parametrize("dtype", ["i8", "f8"])
def test_matrix_market(check, symmetry, sign, dtype):
    matrix = draw(dtype, (7, 7))
    matrix = matrix + sign * matrix.T
    for source in [matrix, matrix.toarray()]:
        scipy.io.mmwrite("a.mtx", source, symmetry=symmetry)
        with gzip.open("a.mtx.gz", "wb") as file:
            scipy.io.mmwrite(file, source, symmetry=symmetry)
        check("a.mtx", matrix.toarray())
        check("a.mtx.gz", matrix.toarray())


def test_a_matrix_market_pattern(check):
    scipy.io.mmwrite("a.mtx", draw(), field="pattern")
    check("a.mtx", draw().toarray() != 0)


def test_complex_values_are_refused(run):
    matrix = draw() * 1j
    scipy.sparse.save_npz("a.npz", matrix)
    scipy.io.savemat("a.mat", {"A": matrix})
    scipy.io.mmwrite("a.mtx", matrix)
    for name in ["a.npz", "a.mat", "a.mtx"]:
        assert "complex" in run("convert", name, "-o", "read.npy", fails=True)
