"""Times 60 iterations of softimpute-als through `complete` against 60 of R's softImpute.

python experiments/iterations_vs_r.py
"""

import statistics
import time
import warnings

from problems import papers_four

import mcbench

warnings.simplefilter("ignore", mcbench.FitWarning)
ratios = []
for name, (x, lam, rank) in papers_four().items():
    mcbench.complete(x, lam, rank, "softimpute-als", tol=0, max_iter=60)
    ours, theirs = [], []
    for blas_threads in (1, 2):
        for _ in range(3):
            began = time.perf_counter()
            mcbench.complete(x, lam, rank, "softimpute-als", tol=0, max_iter=60)
            ours.append(time.perf_counter() - began)
        options = {"blas_threads": blas_threads}
        fit = mcbench.complete(x, lam, rank, "r-softimpute", tol=0, max_iter=60, options=options)
        theirs.append(fit.history.seconds.iloc[-1])
    ratios.append(min(theirs) / statistics.median(ours))
    print(f"{name}: {statistics.median(ours):.3f} s, R {min(theirs):.3f} s, {ratios[-1]:.1f}×")
print(f"geometric mean {statistics.geometric_mean(ratios):.1f}×")
