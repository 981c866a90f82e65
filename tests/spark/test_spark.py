"""The Spark backend, on two executor processes that listen on loopback."""

import datetime
import json
import os
import re
import shutil
import signal
from pathlib import Path

import numpy as np
import oracle
import psutil
import pytest
from conftest import ROOT, missing
from numpy.testing import assert_allclose

import mcbench
from mcbench import InputError, progress
from mcbench.spark import session

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:PySpark does not yet fully support pandas"),
    # PySpark leaves its sockets to the garbage collector.
    pytest.mark.filterwarnings("ignore::ResourceWarning"),
]

TABLE = oracle.low_rank(30, 5, rank=2, missing=0.3)  # five columns leave some of 7 blocks empty
ROWS, COLS = np.nonzero(~np.isnan(TABLE))
TRIPLETS = [(f"r{i}", int(j), float(TABLE[i, j])) for i, j in zip(ROWS, COLS, strict=True)]
LOCAL = mcbench.Incomplete.from_triplets(*zip(*TRIPLETS, strict=True))
SHORT = {"lam": 1, "rank": 5, "tol": 0, "max_iter": 4, "dtype": "float64"}


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    pytest.importorskip("pyspark", reason="needs the extra spark")
    if not shutil.which("java"):
        missing("java", "Java is not on the PATH")
    scratch = str(tmp_path_factory.mktemp("spark"))
    started = mcbench.spark.start("local-cluster[2,1,1024]", {"spark.local.dir": scratch})
    yield started
    started.stop()


@pytest.fixture(scope="module")
def frame(spark):
    return spark.createDataFrame(TRIPLETS, "row string, col int, value double").cache()


def assert_same(fit, expected):
    assert list(fit.row_labels) == list(expected.row_labels)
    assert_allclose(fit.fill(LOCAL), expected.fill(LOCAL), rtol=0, atol=1e-8)
    assert fit.objective == pytest.approx(expected.objective, rel=1e-8)


@pytest.mark.parametrize(
    ("solver", "partitions"),
    [("accelerated-als", 1), ("softimpute-als", 2), ("accelerated-als", 7)],
)
def test_iterates_agree_with_one_machine(frame, solver, partitions):
    options = SHORT | {"solver": solver, "trace": True}
    fit = mcbench.spark.complete(frame, partitions=partitions, **options)
    expected = mcbench.complete(LOCAL, **options)
    assert_same(fit, expected)
    assert_allclose(fit.history.objective, expected.history.objective, rtol=1e-8)


def test_svd_and_lambda_max(frame):
    options = {"rank": 2, "center": "columns", "scale": "columns", "max_iter": 2, "tol": 0}
    assert_allclose(mcbench.spark.svd(frame, **options).d, mcbench.svd(LOCAL, **options).d, 1e-5)
    assert mcbench.spark.lambda_max(frame) == pytest.approx(oracle.lambda_max(TABLE))


def test_the_held_out_split_and_other_operations_agree(frame):
    from mcbench.fitting.options import FitOptions
    from mcbench.matrix.observed import Observed
    from mcbench.spark.api import _distributed

    given = FitOptions(solver="als", rank=2)
    x, _ = _distributed(frame, ("row", "col", "value"), None, "error", given)
    there, here = (matrix.split(0.3, 0)[1].T for matrix in (x, Observed(LOCAL.csr)))
    a, b = (np.random.default_rng(0).random((size, 2)) for size in here.shape)
    assert_allclose(there.ridge(b, 1), here.ridge(b, 1))
    assert_allclose(there.filled(a, b).T @ a, here.filled(a, b).T @ a)


def test_movielens_with_text_labels(spark, ml100k):
    columns = "concat('u', _c0) as user", "concat('m', _c1) as item", "int(_c2) as stars"
    ratings = spark.read.csv(str(ml100k / "u.data"), sep="\t").selectExpr(*columns)
    fit = mcbench.spark.complete(
        ratings,
        row="user",
        col="item",
        value="stars",
        lam=20,
        rank=40,
        center="both",
        tol=0,
        max_iter=30,
    )
    assert abs(fit.objective - 39983.9755) / (41702.9306 - 39983.9755) < 1e-4
    pairs = spark.createDataFrame(
        [("u196", "m242"), ("nobody", "m242")], "user string, item string"
    )
    scored = mcbench.spark.predict(fit, pairs, "user", "item").collect()
    with pytest.warns(mcbench.FitWarning):
        assert_allclose([row.prediction for row in scored], fit.predict(["u196", "nobody"], "m242"))
    assert [row.seen for row in scored] == [True, False]


def test_nulls_duplicates_and_labels_of_any_type(spark):
    day, schema = datetime.date(2020, 1, 1), "row struct<a: int, b: string>, col date, value float"
    rows = [((1, "x"), day, 1.0), ((2, "y"), day, 2.0), ((1, "x"), day, 4.0), ((3, "z"), day, None)]
    frame, options = spark.createDataFrame(rows, schema), {"lam": 1e9, "center": "rows"}
    with pytest.raises(InputError, match=r"row \(1, 'x'\).* 2 times"):
        mcbench.spark.complete(frame, **options)
    fit = mcbench.spark.complete(frame, duplicates="last", **options)
    assert_allclose(fit.predict([(1, "x"), (2, "y"), (3, "z")], [day]), [4, 2, 3])
    for row, message in (
        ((None, day, 1.0), "no row label"),
        (((1, "x"), day, np.inf), "holds inf"),
    ):
        with pytest.raises(InputError, match=message):
            mcbench.spark.complete(spark.createDataFrame([row], schema))


def test_refusals(spark, frame, monkeypatch):
    mcbench.solver("local-only")(lambda problem: iter([problem.start]))
    with pytest.raises(InputError, match="one machine"):
        mcbench.spark.complete(frame, solver="local-only")
    with pytest.raises(InputError, match="Did you mean 'value'"):
        mcbench.spark.complete(frame, value="valeu")
    with pytest.raises(InputError, match=r"need 3,814.7 MiB.*maxResultSize is 1g"):
        session.check_room(spark.sparkContext, (10**7, 10), 50)
    monkeypatch.setattr(session, "__version__", "9.9")
    with pytest.raises(ImportError, match=r"driver has 9.9.*pip install"):
        mcbench.spark.complete(frame)


def test_losing_an_executor_changes_nothing(frame):
    killed = []

    def kill_one(lam, rank, iteration, change):
        if iteration == 2:
            ours = psutil.Process().children(recursive=True)
            executors = [
                p
                for p in ours
                if p.status() != "zombie"
                and "CoarseGrainedExecutorBackend" in " ".join(p.cmdline())
            ]
            killed.append(executors[0].pid)
            os.kill(killed[0], signal.SIGKILL)

    with progress.watching(kill_one):
        fit = mcbench.spark.complete(frame, center="columns", **SHORT)
    assert killed
    assert_same(fit, mcbench.complete(LOCAL, center="columns", **SHORT))


def test_missing_java_says_what_to_install(monkeypatch, tmp_path):
    pytest.importorskip("pyspark", reason="needs the extra spark")
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    with pytest.raises(ImportError, match="openjdk"):
        mcbench.spark.start()


def test_a_study_on_spark_draws_the_same_curve(spark, cli):
    problem = {"dataset": {"name": "gaussian", "rows": 40, "cols": 30}, "lam": 20, "rank": 4}
    study = {
        "problems": [problem],
        "stop": {"iterations": 3},
        "solvers": [{"name": "softimpute-als", "dtype": "float64"}],
    }
    for backend in ("local", "spark"):
        Path(f"{backend}.yaml").write_text(json.dumps(study | {"backend": backend}))
        status, output = cli("run", f"{backend}.yaml")
        assert status == 0, output
    local, there = (mcbench.load_results(f"results/{name}").curves for name in ("local", "spark"))
    assert len(there) == 3
    assert_allclose(there.objective, local.objective, rtol=1e-8)


def test_the_example_in_the_docs(spark):
    (code,) = re.findall(r"(?ms)^```python\n(.*?)^```", (ROOT / "docs/spark.md").read_text("utf-8"))
    namespace = {}
    exec(code, namespace)
    assert namespace["scored"].where("seen").count() == 4
