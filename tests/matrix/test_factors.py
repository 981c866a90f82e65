import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mcbench.matrix.factors import SVD


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("cols", [3, 20])
def test_the_svd_of_tall_factors_is_right_and_leaves_them_alone(dtype, cols):
    rng = np.random.default_rng(0)
    a, b = (rng.standard_normal((size, 5)).astype(dtype) for size in (70_001, cols))
    before, product = a.copy(), a.astype(float) @ b.T
    u, d, v = SVD.of(a, b)
    assert_array_equal(a, before)
    assert_allclose(d, np.linalg.svd(product, compute_uv=False)[: len(d)])
    assert_allclose(u * d @ v.T, product, atol=1e-10)
