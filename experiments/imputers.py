"""Compares SoftImpute with scikit-learn's imputers, with a fifth of the cells hidden.

python experiments/imputers.py
"""

import time
import warnings

import numpy as np
from sklearn.datasets import load_breast_cancer, load_digits
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer, SimpleImputer

import mcbench

warnings.simplefilter("ignore")
TABLES = {
    "bfi": mcbench.load_dataset("bfi").to_numpy(),
    "breast cancer": load_breast_cancer().data,
    "digits": load_digits().data,
}
IMPUTERS = {
    "SimpleImputer": SimpleImputer(),
    "KNNImputer(5)": KNNImputer(),
    "KNNImputer(20)": KNNImputer(n_neighbors=20, weights="distance"),
    "IterativeImputer": IterativeImputer(random_state=0),
    "SoftImpute": mcbench.SoftImpute(),
}
for name, table in TABLES.items():
    # Standardised, which KNNImputer needs, and which puts all errors in the same units.
    table = table[:, np.nanstd(table, axis=0) > 0]
    table = (table - np.nanmean(table, axis=0)) / np.nanstd(table, axis=0)
    mcbench.SoftImpute().fit_transform(table)  # loads the kernels
    for label, imputer in IMPUTERS.items():
        errors, seconds = [], []
        for seed in range(3):
            hidden = np.random.default_rng(seed).random(table.shape) < 0.2
            began = time.perf_counter()
            filled = imputer.fit_transform(np.where(hidden, np.nan, table))
            seconds.append(time.perf_counter() - began)
            errors.append(np.sqrt(np.nanmean((filled - table)[hidden] ** 2)))
        print(f"{name}, {label}: RMSE {np.mean(errors):.3f}, {np.median(seconds):.3f} s")
