"""The kernels on a table with gaps, against dense NumPy and against the sparse rows' results."""

import numpy as np
import pytest

from mcbench.kernels import threads
from mcbench.kernels.layout import transpose
from mcbench.kernels.tables.layout import Table, grid, surveyed
from mcbench.matrix.base import Affine
from mcbench.matrix.masked import DENSE_SHARE, Masked, laid_out
from mcbench.matrix.observed import Observed
from mcbench.streams import Stream

# Smaller than a vector, ragged in every tile, tall, flat, and cut into boxes along both sides.
SHAPES = [(1, 1), (5, 3), (49, 129), (7000, 13), (11, 9000), (530, 610)]
RANKS = [1, 5, 16, 37, 130]


class Case:
    def __init__(self, shape, rank, dtype, axis):
        self.rng = rng = np.random.default_rng([*shape, rank, axis])
        values = rng.standard_normal(shape).astype(dtype)
        values[rng.random(shape) < 0.3] = np.nan
        if min(shape) > 2:
            values[1], values[:, -2] = np.nan, np.nan
        table = surveyed(values)[0]
        self.x, self.sparse = Masked(table), Observed(table.to_csr())
        if axis:
            self.x, self.sparse, values = self.x.T, self.sparse.T, values.T
        self.values, self.seen = values.astype(float), ~np.isnan(values)
        self.a, self.b = (rng.standard_normal((n, rank)).astype(dtype) for n in values.shape)
        self.predicted = self.seen * (self.a.astype(float) @ self.b.T)
        self.residual = np.nan_to_num(self.values) - self.predicted
        self.eps = np.finfo(dtype).eps

    def check(self, found, expected):
        assert np.shape(found) == np.shape(expected)
        assert np.abs(found - expected).max() <= 100 * self.eps * np.abs(expected).max()

    def affine(self, side):
        size = self.x.shape[side] + 1  # a scaling has a spare last slot
        return Affine(self.rng.standard_normal(size), self.rng.random(size))


everywhere = pytest.mark.parametrize(
    ("shape", "axis"), [(shape, axis) for shape in SHAPES for axis in (0, 1)]
)


@everywhere
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_passes_match_numpy(shape, axis, dtype):
    for rank in RANKS:
        case = Case(shape, rank, dtype, axis)
        x, a, b = case.x, case.a, case.b
        case.check(x @ b, np.nan_to_num(case.values) @ b)
        product, rows = x.residual_product_and_rows(a, b)
        case.check(product, case.residual @ b)
        case.check(rows, np.sum(case.residual**2, axis=1))
        case.check(x.squared_error(a, b), np.sum(case.residual**2))
        case.check(x.sampled_squares(a, b), np.sum(case.predicted**2))
        case.check(x.negated_sampled_product(a, b), -case.predicted @ b)
        case.check(x.residual(a, b).T @ a, case.residual.T @ a)
        case.check(x.residual(a, b).to_scipy().toarray(), case.residual)
        case.check(x.energy, np.nansum(case.values**2))
        assert product.dtype == dtype


@everywhere
def test_a_descent_step_is_that_of_the_sparse_rows(shape, axis):
    for rank in RANKS:
        case = Case(shape, rank, np.float64, axis)
        curvature = case.rng.random(rank) + 0.5
        for known in (0.0, 0.5, 1.0):
            steps = 0.3 * (case.rng.random(len(case.a)) < known)
            ours, theirs = steps.copy(), steps.copy()
            found = case.x.descend(case.a, case.b, curvature, 0.7, 1.3, ours)
            expected = case.sparse.descend(case.a, case.b, curvature, 0.7, 1.3, theirs)
            for pair in (*zip(found, expected, strict=True), (ours, theirs)):
                case.check(*pair)


@everywhere
def test_the_cellwise_operations_are_those_of_the_sparse_rows(shape, axis):
    case = Case(shape, 1, np.float64, axis)
    x, sparse, rows, cols = case.x, case.sparse, case.affine(0), case.affine(1)
    assert np.array_equal(x.counts, case.seen.sum(axis=1))
    assert np.array_equal(x.row_ranges(), sparse.row_ranges())
    case.check(x.moments(rows.center, cols), sparse.moments(rows.center, cols))
    for change in (
        lambda matrix: matrix.standardised(rows, cols),
        lambda matrix: matrix.working_copy(np.dtype(np.float32), 4.0**9),
        lambda matrix: matrix.split(0.2, 3, Stream.HOLDOUT)[0],
        lambda matrix: matrix.split(0.2, 3, Stream.HOLDOUT)[1],
    ):
        found, expected = change(x).to_scipy(), change(sparse).to_scipy()
        assert found.dtype == expected.dtype
        assert np.array_equal(found.indptr, expected.indptr)
        assert np.array_equal(found.indices, expected.indices)
        case.check(found.toarray(), expected.toarray())


@everywhere
def test_the_thread_count_changes_no_bit(shape, axis):
    case, found = Case(shape, 21, np.float32, axis), []
    cols = case.affine(1)
    for count in (1, 2):
        with threads.use(count):
            moved, error = case.x.descend(case.a, case.b, np.ones(21), 0.5)
            found.append([moved, error, case.x @ case.b, case.x.moments(case.a[:, 0], cols)])
    assert all(map(np.array_equal, *found))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("tiles", [1, 3])
def test_a_full_rows_ridge_regression_loses_no_digits_to_a_huge_gap(dtype, tiles):
    """Such a row's Gram matrix is the whole less its gaps', unless that cancels."""
    rng = np.random.default_rng(0)
    values, b = rng.standard_normal((40, 900)), rng.standard_normal((900, 11)).astype(dtype)
    values[rng.random(values.shape) < np.linspace(0, 0.5, 40)[:, None]] = np.nan
    values[:, 5], values[::2, [0, -1]], b[5, 3] = np.nan, np.nan, 1e7
    for factor in (b, b * (np.arange(900) != 5)[:, None]):
        csr = transpose(transpose(surveyed(values.astype(dtype))[0].to_csr()), tiles)
        for row, found in zip(values, Observed(csr).ridge(factor, 0.5), strict=True):
            seen = factor[~np.isnan(row)].astype(float)
            expected = np.linalg.solve(seen.T @ seen + 0.5 * np.eye(11), seen.T @ row[row == row])
            assert np.abs(found - expected).max() < 100 * np.finfo(dtype).eps


@pytest.mark.parametrize("shape", SHAPES)
def test_the_survey_finds_the_largest_size_in_any_box(shape):
    for corner in ((0, 0), (0, -1), (-1, 0), (-1, -1)):
        values = np.ones(shape)
        values[corner] = -np.inf
        assert surveyed(values)[1] == np.inf


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("along", [0, 1])
def test_a_sample_of_lines_has_those_lines(axis, along):
    case, positions = Case((49, 129), 1, np.float64, axis), np.array([0, 3, 40])
    expected = np.nan_to_num(case.values).take(positions, along)
    for x in (case.x, case.sparse):
        assert np.array_equal(x.lines(along, positions).to_scipy().toarray(), expected)


def test_a_factor_that_is_not_finite_is_not_taken_for_a_gap():
    case = Case((60, 40), 3, np.float32, 0)
    case.a[7, 0] = np.nan
    assert np.isnan(case.x.squared_error(case.a, case.b))
    assert np.isnan(case.x.residual_product(case.a, case.b)[7]).all()
    assert case.x.residual(case.a, case.b).to_scipy().nnz == case.seen.sum()


@pytest.mark.parametrize("shape", [*SHAPES, (10**6, 3), (3, 10**6), (50_000, 50_000)])
@pytest.mark.parametrize("axis", [0, 1])
def test_the_boxes_cover_the_table_and_none_is_empty(shape, axis):
    for cuts, size in zip(grid(shape, axis), shape, strict=True):
        assert cuts[0] == 0 and cuts[-1] == size and (np.diff(cuts) > 0).all()


@pytest.mark.parametrize("share", [DENSE_SHARE - 0.05, DENSE_SHARE + 0.05])
def test_the_layout_depends_on_the_share_of_cells_and_not_on_the_source(share):
    rng = np.random.default_rng(0)
    values = np.where(rng.random((200, 150)) < share, rng.standard_normal((200, 150)), np.nan)
    table = surveyed(values)[0]
    for source in (table, table.to_csr()):
        x = laid_out(source)
        assert isinstance(x, Masked) == (share > DENSE_SHARE)
        assert np.array_equal(Table.from_csr(x.csr).values, values, equal_nan=True)
