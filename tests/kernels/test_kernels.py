import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from conftest import python

from mcbench.kernels import cellwise, dense, sweeps, threads
from mcbench.kernels.aligned import padded
from mcbench.kernels.layout import Csr, transpose
from mcbench.kernels.ridge import ridge
from mcbench.kernels.vectors import VECTOR_BYTES

RANKS = [
    1,
    7,
    10,
    15,
    16,
    17,
    22,
    28,
    30,
    40,
    45,
    50,
    60,
    64,
    66,
    90,
    100,
    130,
]  # every unrolled width
LAM = 0.7


class Case:
    """A sparse matrix with empty, short and long rows, beside its dense form."""

    def __init__(self, rank, dtype, tiles):
        rng = np.random.default_rng(rank)
        m, n = 41, 150
        self.mask = rng.random((m, n)) < np.linspace(0, 1, m)[:, None] ** 2
        self.mask[[0, 20, m - 1]] = False
        self.mask[:, 7] = False
        self.x = rng.standard_normal((m, n)).astype(dtype) * self.mask
        self.a = (rng.standard_normal((m, rank)) / rank**0.5).astype(dtype)
        self.b = rng.standard_normal((n, rank)).astype(dtype)
        self.residual = self.mask * (self.x - self.a.astype(float) @ self.b.T)
        flipped = sp.csr_array(self.x.T)
        csr = Csr(flipped.indptr.astype(np.int64), flipped.indices, flipped.data, (n, m))
        self.csr = transpose(csr, tiles)
        self.cells = self.csr.row_numbers(), self.csr.indices
        self.tolerance = 2e-4 if dtype == np.float32 else 1e-11

    def check(self, actual, expected):
        scale = np.abs(expected).max()
        np.testing.assert_allclose(actual, expected, rtol=0, atol=self.tolerance * scale)


@pytest.fixture(params=[(1, 1), (2, 4)], ids=["serial", "threaded-tiled"])
def tiles(request):
    with threads.use(request.param[0]):
        yield request.param[1]


@pytest.fixture(params=[(r, t) for t in (np.float32, np.float64) for r in RANKS], ids=str)
def case(request, tiles):
    return Case(*request.param, tiles)


def test_transpose_keeps_every_entry(case):
    assert np.array_equal(case.csr.values, case.x[case.cells])
    assert np.array_equal(case.csr.counts, case.mask.sum(axis=1))
    back, expected = transpose(case.csr), sp.csr_array(case.x.T)
    assert np.array_equal(back.indptr, expected.indptr)
    assert np.array_equal(back.indices, expected.indices)
    assert np.array_equal(back.values, expected.data)


def test_product(case):
    case.check(sweeps.product(case.csr, case.b), case.x.astype(float) @ case.b)


def test_residual_product(case):
    case.check(sweeps.residual_product(case.csr, case.a, case.b), case.residual @ case.b)


def test_residuals_and_their_squares(case):
    case.check(sweeps.residuals(case.csr, case.a, case.b), case.residual[case.cells])
    case.check(sweeps.squared_error(case.csr, case.a, case.b), np.sum(case.residual**2))


def test_descend_takes_the_relaxed_exact_step(case):
    curvature = np.linspace(0.5, 1.5, case.a.shape[1])
    counts = case.mask.sum(axis=1, keepdims=True)
    downhill = case.residual @ case.b - LAM * case.a
    direction = downhill / (counts * curvature + LAM)
    bend = ((case.mask * (direction @ case.b.T)) ** 2).sum(1) + LAM * (direction**2).sum(1)
    step = 1.3 * (downhill * direction).sum(1) / bend
    moved, loss = sweeps.descend(case.csr, case.a, case.b, curvature, LAM, 1.3)
    case.check(moved, (case.a + step[:, None] * direction) * (counts > 0))
    case.check(loss, np.sum(case.residual**2))


def test_ridge_solves_each_row(case):
    b, identity = case.b.astype(float), np.eye(case.b.shape[1])
    expected = [
        np.linalg.solve(b[seen].T @ b[seen] + LAM * identity, b[seen].T @ row[seen])
        for row, seen in zip(case.x, case.mask, strict=True)
    ]
    case.check(ridge(case.csr, case.b, LAM), np.array(expected))


def test_ridge_without_a_penalty_is_least_squares(tiles):
    case = Case(15, np.float64, tiles)
    expected = [
        np.linalg.lstsq(case.b[seen], row[seen])[0]
        for row, seen in zip(case.x, case.mask, strict=True)
    ]
    fitted = ridge(case.csr, case.b, 0.0) @ case.b.T
    np.testing.assert_allclose(fitted * case.mask, expected @ case.b.T * case.mask, atol=1e-6)


def test_dense_products(case):
    tall = np.tile(case.b, (30, 1))
    exact = tall.astype(float)
    case.check(dense.gram(tall), exact.T @ exact)
    np.testing.assert_allclose(dense.precise_gram(tall, tall), exact.T @ exact, atol=1e-9)
    case.check(dense.multiply(tall, case.a.T), exact @ case.a.T)
    case.check(dense.entries(case.a, case.b, *case.cells), (case.a @ case.b.T)[case.cells])
    weights = np.arange(len(tall))
    case.check(dense.column_squares(tall, weights), [(exact**2).sum(0), weights @ exact**2])


def test_factors_large_enough_to_be_shared_among_threads(tiles):
    tall = np.random.default_rng(0).standard_normal((40_001, 45))
    weights = np.arange(len(tall))
    expected = [(tall**2).sum(0), weights @ tall**2]
    np.testing.assert_allclose(dense.column_squares(tall, weights), expected, rtol=1e-12)
    np.testing.assert_array_equal(padded(tall, tall.dtype), np.pad(tall, [(0, 0), (0, 3)]))


@pytest.mark.parametrize("requested", [1, 2])
def test_a_dear_kernel_gets_the_requested_threads_on_a_small_problem(requested):
    with threads.use(requested, work=1):
        with threads.use_for(threads.MIN_THREADED_WORK):
            assert threads.count() == threads.resolve(requested)
        assert threads.count() == 1


def test_cellwise_kernels(tiles):
    case, rng = Case(1, np.float64, tiles), np.random.default_rng(0)
    (row_center, row_weight), (col_center, w) = rng.random((2, 41)), rng.random((2, 150))
    e = case.x - row_center[:, None] - col_center
    terms = (w, w * e, w**2, w**2 * e, (w * e) ** 2)
    expected = np.transpose([(term * case.mask).sum(axis=1) for term in terms])
    case.check(cellwise.moments(case.csr, row_center, col_center, w), expected)
    standardised = cellwise.standardised(case.csr, row_center, row_weight, col_center, w)
    case.check(standardised, (e * row_weight[:, None] * w)[case.cells])
    ranges = cellwise.row_ranges(case.csr)
    assert np.array_equal(ranges[:, 0], np.where(case.mask, case.x, np.inf).min(axis=1))
    assert np.array_equal(ranges[:, 1], np.where(case.mask, case.x, -np.inf).max(axis=1))


def test_factors_of_the_wrong_shape_are_refused():
    case = Case(3, np.float64, 1)
    with pytest.raises(ValueError, match="do not fit"):
        sweeps.residual_product(case.csr, case.a, case.b[:-1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cpu", "features", "vector_bytes"),
    [
        ("generic", "", 32),
        # The layout that this CPU does not use; the other tests cover its own.
        ("haswell", "", 32) if VECTOR_BYTES == 64 else ("haswell", "+avx512f,-avx512f", 64),
    ],
)
def test_kernels_on_other_cpus(cpu, features, vector_bytes):
    from llvmlite.binding import get_host_cpu_features

    if cpu == "haswell" and not get_host_cpu_features().get("avx2"):
        pytest.skip("this CPU cannot run AVX2 code")
    environment = {**os.environ, "NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": features}
    width = "from mcbench.kernels.vectors import VECTOR_BYTES; print(VECTOR_BYTES)"
    assert int(python(width, env=environment)) == vector_bytes
    command = [sys.executable, "-m", "pytest", __file__, "-q", "-k", "serial", "-pno:cacheprovider"]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
