"""Each kernel, by rank and precision."""

from collections.abc import Callable

import numpy as np

from mcbench.kernels import dense, sweeps
from mcbench.kernels.layout import Csr, transpose
from mcbench.kernels.ridge import ridge

from .common import ratings

KERNELS: dict[str, Callable[..., object]] = {
    "product": lambda x, a, b: sweeps.product(x, b),
    "residual_product": sweeps.residual_product,
    "squared_error": sweeps.squared_error,
    "descend": lambda x, a, b: sweeps.descend(x, a, b, np.ones(a.shape[1]), 1.0, 1.0),
    "ridge": lambda x, a, b: ridge(x, b, 1.0),
    "gram": lambda x, a, b: dense.gram(b),
}


def entries() -> Csr:
    x = ratings().to_scipy()
    return Csr(x.indptr.astype(np.int64), x.indices, x.data, x.shape)


class Kernels:
    params = (list(KERNELS), [16, 100], ["float32", "float64"])
    param_names = ("kernel", "rank", "dtype")
    repeat, sample_time, warmup_time, timeout = (5, 15, 0.5), 0.01, 0, 300

    def setup_cache(self) -> object:
        return entries()

    def setup(self, x: Csr, kernel: str, rank: int, dtype: str) -> None:
        rng = np.random.default_rng(0)
        factors = (rng.standard_normal((size, rank)).astype(dtype) for size in x.shape)
        self.arguments = x.with_values(x.values.astype(dtype)), *factors
        self.time_kernel(x, kernel)

    def time_kernel(self, x: object, kernel: str, *_: object) -> None:
        KERNELS[kernel](*self.arguments)


class Transpose:
    repeat, warmup_time = (5, 15, 0.5), 0

    def setup(self) -> None:
        self.x = entries()
        self.time_transpose()

    def time_transpose(self) -> None:
        transpose(self.x)
