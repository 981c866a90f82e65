"""Times `mcbench.read` on triplets in CSV against pyarrow's reader plus SciPy's conversion.

python experiments/reading.py
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import scipy.sparse as sp
from timing import race

import mcbench

PEAK = """
import sys, mcbench.io.reader, scipy.sparse
from mcbench.study.run.meters.memory import PeakMemory
memory = PeakMemory(); mcbench.read(sys.argv[1]); memory.pause()
print(round((memory.peak - memory.baseline) / 1e6), end="")
"""


def baseline(file: Path) -> sp.csr_array:
    rows, cols, values = (column.to_numpy() for column in pa.csv.read_csv(file).columns)
    return sp.csr_array((values, (rows, cols)))


for count, is_shuffled in ((10**6, True), (10**7, True), (10**7, False)):
    triplets = mcbench.load_dataset("ratings", preset="movielens-10m", count=count).triplets()
    order = np.random.default_rng(0).permutation(count) if is_shuffled else slice(None)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "ratings.csv")
        table = pa.table([part[order] for part in triplets], names=["user", "item", "rating"])
        pa.csv.write_csv(table, file)
        seconds = race(
            {"ours": partial(mcbench.read, file), "baseline": partial(baseline, file)}, 5
        )
        peak = subprocess.check_output([sys.executable, "-c", PEAK, file], text=True)
    ratio = seconds["ours"] / seconds["baseline"]
    print(f"{count:,}, shuffled {is_shuffled}: {seconds}, {ratio:.2f}×, {peak} MB")
