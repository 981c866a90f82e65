"""Passes over a stored residual E against single vectors, for coordinate descent."""

from collections.abc import Sequence

import numpy as np

from .layout import Csr
from .runtime.threaded import Kernel


def sums(e: Csr, b: np.ndarray) -> np.ndarray:
    """Return each row's Σ e_ij b_j and Σ b_j² over its entries, as the two rows of one array."""
    out = np.zeros((2, e.shape[0]), e.values.dtype)
    e.run(_sums, b, out)
    return out


def updated_sums(e: Csr, own: Sequence[np.ndarray], other: Sequence[np.ndarray]) -> np.ndarray:
    """Add P_Ω(own[0] other[0]ᵀ + own[1] other[1]ᵀ) to E in place; return `sums` of other[2]."""
    out = np.zeros((2, e.shape[0]), e.values.dtype)
    e.run(_updated_sums, *own, *other, out)
    return out


def pair_sums(e: Csr, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    """Return each row's Σ e b, Σ e c, Σ b², Σ b c and Σ c², as the five rows of one array."""
    out = np.zeros((5, e.shape[0]))
    e.run(_pair_sums, b, c, out)
    return out


@Kernel
def _sums(
    part: int, indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, cuts: np.ndarray,
    b: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    for tile in range(0, len(indptr) - 1, cuts[-1] or 1):
        for i in range(cuts[part], cuts[part + 1]):
            eb = bb = values.dtype.type(0)
            for entry in range(np.uint64(indptr[tile + i]), np.uint64(indptr[tile + i + 1])):
                b_j = b[np.uint32(indices[entry])]
                eb, bb = eb + values[entry] * b_j, bb + b_j * b_j
            out[0, i] += eb
            out[1, i] += bb


@Kernel
def _updated_sums(
    part: int, indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, cuts: np.ndarray,
    first_own: np.ndarray, second_own: np.ndarray, first: np.ndarray, second: np.ndarray,
    b: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    for tile in range(0, len(indptr) - 1, cuts[-1] or 1):
        for i in range(cuts[part], cuts[part + 1]):
            eb = bb = values.dtype.type(0)
            first_i, second_i = first_own[i], second_own[i]
            for entry in range(np.uint64(indptr[tile + i]), np.uint64(indptr[tile + i + 1])):
                j = np.uint32(indices[entry])
                e, b_j = values[entry] + first_i * first[j] + second_i * second[j], b[j]
                values[entry] = e
                eb, bb = eb + e * b_j, bb + b_j * b_j
            out[0, i] += eb
            out[1, i] += bb


@Kernel
def _pair_sums(
    part: int, indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, cuts: np.ndarray,
    b: np.ndarray, c: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    for tile in range(0, len(indptr) - 1, cuts[-1] or 1):
        for i in range(cuts[part], cuts[part + 1]):
            eb = ec = bb = bc = cc = values.dtype.type(0)
            for entry in range(np.uint64(indptr[tile + i]), np.uint64(indptr[tile + i + 1])):
                j = np.uint32(indices[entry])
                e, b_j, c_j = values[entry], b[j], c[j]
                eb, ec = eb + e * b_j, ec + e * c_j
                bb, bc, cc = bb + b_j * b_j, bc + b_j * c_j, cc + c_j * c_j
            out[0, i] += eb
            out[1, i] += ec
            out[2, i] += bb
            out[3, i] += bc
            out[4, i] += cc
