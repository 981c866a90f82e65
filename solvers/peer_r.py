"""The authors' R package softImpute as a peer, run by Rscript and timed inside R."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Literal

import numpy as np

import mcbench

SCRIPT = """
suppressMessages(library(softImpute))
given <- commandArgs(TRUE)
n <- as.numeric(given[1:8])
input <- file("input", "rb")
i <- readBin(input, "integer", n[3])
j <- readBin(input, "integer", n[3])
values <- readBin(input, "double", n[3])
x <- new("Incomplete", Matrix::sparseMatrix(i, j, x = values, dims = n[1:2]))
small <- as(matrix(c(rnorm(395) * (1 + n[5]), rep(NA, 5)), 20), "Incomplete")
if (given[10] == "True") {
  x <- replace(matrix(NA_real_, n[1], n[2]), cbind(i, j), values)
  small <- as.matrix(small)
}
run <- function(x, rank, iterations) suppressWarnings(
  softImpute(x, rank.max = rank, lambda = n[5], type = given[9], thresh = n[8], maxit = iterations))
# Small fits first, so that R's method caches and byte compiler are warm.
for (k in 1:3) run(small, 2, 3)
invisible(gc())
set.seed(n[7])
began <- Sys.time()
fit <- run(x, n[4], n[6])
seconds <- as.numeric(Sys.time() - began, units = "secs")
writeBin(c(seconds, length(fit$d), fit$d, fit$u, fit$v), "output")
"""


@cache
def obstacle() -> str | None:
    if not shutil.which("Rscript"):
        return "Rscript is not on the PATH; install R and its package softImpute"
    check = ["Rscript", "-e", "quit(status = !nzchar(system.file(package = 'softImpute')))"]
    if subprocess.run(check, capture_output=True).returncode:
        return "R lacks the package softImpute; run install.packages('softImpute') in R"
    return None


@cache
def version() -> str:
    ask = "cat(R.version.string, format(packageVersion('softImpute')), extSoftVersion()['BLAS'])"
    return subprocess.run(["Rscript", "-e", ask], capture_output=True, text=True).stdout


@mcbench.solver("r-softimpute", final_svd=False, budgeted=True, requires=obstacle, version=version)
def r_softimpute(
    problem: mcbench.Problem,
    *,
    type: Literal["als", "svd"] = "als",
    thresh: float = 0.0,
    blas_threads: int = 1,
    dense: bool = False,
) -> Iterator[mcbench.Factors]:
    """Peer: R's softImpute. Its start-up and the data transfer are not timed.

    With `dense`, it is given a matrix with NA, for which it has other code.
    """
    x, (m, n) = problem.matrix.to_scipy().tocoo(), problem.shape
    seed, rank = problem.rng.integers(2**31 - 1), min(problem.rank, m - 1, n - 1)
    arguments = [m, n, x.nnz, rank, problem.lam, problem.budget, seed, thresh, type, bool(dense)]
    threads = str(min(blas_threads, problem.threads))
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": threads, "OMP_NUM_THREADS": threads}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "fit.R").write_text(SCRIPT)
        with Path(folder, "input").open("wb") as file:
            for part, dtype in ((x.row + 1, np.int32), (x.col + 1, np.int32), (x.data, np.float64)):
                part.astype(dtype).tofile(file)
        command = ["Rscript", "fit.R", *map(str, arguments)]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"R failed: {done.stderr.strip()}")
        output = np.fromfile(Path(folder, "output"))
    seconds, rank = output[0], int(output[1])
    d, u, v = np.split(output[2:], [rank, rank + m * rank])
    problem.report_seconds(seconds)
    yield mcbench.Factors(u.reshape(rank, m).T * d, v.reshape(rank, n).T)
