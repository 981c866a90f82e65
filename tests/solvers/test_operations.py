"""The operations that solvers share, against dense NumPy."""

import numpy as np
import pytest
from dense_steps import projected, residual, truncated
from numpy.testing import assert_allclose, assert_array_equal
from oracle import low_rank

import mcbench
from mcbench import plugin
from mcbench.kernels.layout import transpose
from mcbench.matrix.observed import Observed
from mcbench.matrix.whole import Dense


@pytest.fixture(params=[(1, 1), (5, 1), (6, 3), (19, 1)], ids="rank {0[0]}, {0[1]} tiles".format)
def case(request):
    (rank, tiles), rng = request.param, np.random.default_rng(0)
    table = low_rank(47, 41, missing=0.6)
    table[3] = table[:, 5] = np.nan
    csr = transpose(transpose(mcbench.Incomplete.from_table(table).csr), tiles)
    return table, Observed(csr), *(rng.standard_normal((size, rank)) for size in table.shape)


def test_the_parts_of_a_gradient_step(case):
    table, x, a, b = case
    r, (product, error) = residual(table, a @ b.T), plugin.downhill(x, a, b)
    assert_allclose(product, r @ b, atol=1e-11)
    assert error == pytest.approx(np.sum(r**2))
    assert plugin.sampled_squares(x, a, b) == pytest.approx(np.sum((a @ b.T)[r != 0] ** 2))
    assert_allclose(plugin.over_gram(a, b), a @ np.linalg.inv(b.T @ b), atol=1e-11)
    assert plugin.has_risen(x, error * (1 + 1e-12), error) and plugin.has_risen(x, np.nan, error)
    assert not plugin.has_risen(x, np.nextafter(error, np.inf), error)


def test_dependent_columns_have_a_finite_scaling():
    b = np.outer(np.arange(9.0), [1, 2, 0])
    assert_allclose(plugin.over_gram(b, b) @ b.T, b @ np.linalg.pinv(b), atol=0.05)
    assert not plugin.over_gram(b, 0 * b).any()


def test_the_tangent_space(case):
    table, x, a, b = case
    u, v, core = np.linalg.qr(a)[0], np.linalg.qr(b)[0], a[: a.shape[1]]
    space, r = plugin.TangentSpace(x, u, v), residual(table, u @ core @ v.T)

    def matrix(vector, core=None):
        left, right = space.factors(vector, core)
        return left @ right.T

    vector, error = space.residual(core)
    z = projected(r, u, v)
    assert_allclose(matrix(vector), z, atol=1e-11)
    assert (error, np.vdot(vector, vector)) == pytest.approx((np.sum(r**2), np.sum(z**2)))
    for _ in range(2):  # it keeps buffers
        assert_allclose(matrix(space.sampled(vector)), projected(z * (r != 0), u, v), atol=1e-11)
    assert_allclose(matrix(space.project(r, np.eye(41)), core), z + u @ core @ v.T, atol=1e-11)
    for step in (1, 0):
        left, d, right = space.retract(core, step * vector)
        expected = truncated(u @ core @ v.T + step * z, len(core))
        assert_allclose(left * d @ right.T, expected, atol=1e-10)
        assert_allclose(left.T @ left, np.eye(len(core)), atol=1e-12)


@pytest.mark.parametrize("terms", [0, 1, 2, 5])
def test_a_stored_residual_takes_rank_one_updates(case, terms):
    table, x, a, b = case
    rng, seen = np.random.default_rng(1), ~np.isnan(table)
    stored, e = plugin.StoredResidual(x, a, b), residual(table, a @ b.T)
    for _ in range(terms):
        left, right = rng.standard_normal(47), rng.standard_normal(41)
        stored.add(left, right)
        e += seen * np.outer(left, right)
    b, c = rng.standard_normal((2, 41))
    assert_allclose(stored.regress(b, 2.0), [e @ b / (2 + seen @ b**2), 2 + seen @ b**2])
    stored.add(a[:, 0], c)
    e += seen * np.outer(a[:, 0], c)
    assert_allclose(
        stored.pair_sums(b, c), [e @ b, e @ c, seen @ b**2, seen @ (b * c), seen @ c**2]
    )
    assert stored.regress(b, 0.0)[0][3] == 0
    with pytest.raises(ValueError, match="does not fit"):
        stored.regress(b[1:], 1.0)


def test_conjugate_gradients_find_the_least_norm_and_stop_at_rounding():
    j = np.random.default_rng(0).standard_normal((12, 20))
    target, calls = (j.T @ np.arange(12.0)).reshape(5, 4), []

    def product(y):
        calls.append(y)
        return (j.T @ (j @ y.ravel())).reshape(5, 4)

    found = plugin.conjugate_gradients(product, target, 1000, 0.0)
    assert_allclose(found.ravel(), np.linalg.pinv(j) @ np.arange(12.0), atol=1e-11)
    assert len(calls) < 30
    assert not plugin.conjugate_gradients(product, 0 * target, 10, 0.0).any()


@pytest.mark.parametrize("shape", [(70, 50), (50, 70), (9, 40), (40, 9)])
@pytest.mark.parametrize(
    "head", [[3, 2, 1.5, 1.2], [1e11, 1e7, 1e3, 2], [2, 2, 2, 2], [5, 1, 0, 0]], ids=str
)
def test_partial_svd(shape, head):
    rng, size = np.random.default_rng(0), min(shape)
    u, v = (np.linalg.qr(rng.standard_normal((side, size)))[0] for side in shape)
    d = np.append(head, np.linspace(1, 0, size - 4) * bool(head[-1]))
    z = u * d @ v.T
    left, found, right = plugin.partial_svd(Dense(z), rng.standard_normal((shape[1], 4)), 60)
    rounding = 1e-13 * d[0]
    assert_allclose(found[:4], head, rtol=0, atol=rounding)
    assert (found <= d[: len(found)] + rounding).all()
    assert_allclose(z @ right[:, :4], left[:, :4] * found[:4], rtol=0, atol=rounding)
    for side in (left, right):
        assert_allclose(side.T @ side, np.eye(len(found)), atol=1e-11)


def test_the_operations_say_that_they_need_stored_entries():
    with pytest.raises(mcbench.InputError, match="observed entries on one machine"):
        plugin.downhill(Dense(np.eye(3)), np.eye(3), np.eye(3))


@pytest.mark.parametrize("solver", ["bm-global", "ccd", "riemannian-cg", "r3mc", "matrix-irls"])
def test_the_thread_count_changes_no_bit(solver):
    x = mcbench.load_dataset("low-rank", rows=900, cols=700, oversampling=12)
    lam = 20 * (solver in ("ccd", "bm-global"))
    one, two = (mcbench.complete(x, lam, 5, solver, tol=0, max_iter=3, threads=k) for k in (1, 2))
    assert_array_equal(one.u, two.u)
