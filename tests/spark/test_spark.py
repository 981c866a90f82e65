"""The Spark backend, on two executor processes that listen on loopback."""

import contextlib
import datetime
import json
import os
import re
import shutil
import signal
import sys
import venv
from pathlib import Path

import numpy as np
import oracle
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import ROOT, missing
from numpy.testing import assert_allclose

import mcbench
from mcbench import InputError, progress
from mcbench.fitting.options import FitOptions
from mcbench.matrix.base import Affine
from mcbench.matrix.observed import Observed
from mcbench.spark import choosing, reading, session, study
from mcbench.spark.api import _distributed
from mcbench.streams import Stream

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


def loaded(frame):
    return _distributed(frame, ["row", "col", "value"], None, "error", FitOptions(rank=2))


@contextlib.contextmanager
def setting(spark, name, value):
    spark.conf.set(name, value)
    try:
        yield
    finally:
        spark.conf.unset(name)


def block_files(spark):
    return sorted(Path(spark.conf.get("spark.local.dir")).rglob("mcbench-*/*"))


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
    rng = np.random.default_rng(0)
    lines = [Affine(*rng.random((2, size + 1))) for size in LOCAL.shape[::-1]]
    with loaded(frame) as (x, _):
        held = [matrix.split(0.5, 0, Stream.HOLDOUT)[1].T for matrix in (x, Observed(LOCAL.csr))]
        there, here = (matrix.within(0.3, *lines) for matrix in held)
        assert 0 < there.nnz == here.nnz < held[1].nnz
        a, b = (rng.random((size, 2)) for size in here.shape)
        for weight in (lines[1].weight, np.ones(31)):
            given = lines[0].center, Affine(lines[1].center, weight)
            assert_allclose(there.moments(*given), here.moments(*given))
        assert_allclose(there.ridge(b, 1), here.ridge(b, 1))
        assert_allclose(there.filled(a, b).T @ a, here.filled(a, b).T @ a)


def test_choosing_lam_says_its_cost_and_agrees_with_one_machine(spark):
    noise = np.random.default_rng(1).standard_normal((30, 5))  # its search is soon over
    cells = [(i, j, float(value)) for (i, j), value in np.ndenumerate(noise)]
    frame = spark.createDataFrame(cells, "row int, col int, value double")
    options = {"rank": 1, "tol": 1.0, "max_iter": 2, "dtype": "float64"}

    def has_been_told(*_):
        assert "To skip the search, give lam" in str(told[0].message)

    with pytest.warns(mcbench.FitWarning) as told, progress.watching(has_been_told):
        fit = mcbench.spark.complete(frame, **options)
        expected = mcbench.complete(noise, **options)
    assert re.search(rf"{choosing.ROUNDS['lam'][1]:,} rounds.* expect \d+ ", str(told[0].message))
    assert_allclose(fit.selection.tried, expected.selection.tried, rtol=1e-6)
    assert fit.rank == 1
    assert_allclose(fit.d, expected.d)


def test_a_dataframe_is_evaluated_once(spark, tmp_path):
    cells = np.arange(1000)
    table = pa.table({"row": cells // 10, "col": cells % 10, "value": cells + 1.0})
    pq.write_table(table, tmp_path / "cells.parquet", row_group_size=100)
    seen = spark.sparkContext.accumulator(0)

    def counted(batches):
        for batch in batches:
            seen.add(batch.num_rows)
            yield batch

    limited = spark.read.parquet(str(tmp_path / "cells.parquet")).limit(500)
    with loaded(limited.mapInArrow(counted, limited.schema)) as (x, axes):
        assert x.counts.sum() == x.T.counts.sum() == 500
        cells = 10 * axes.rows.values[:, None] + axes.cols.values
        assert_allclose(x @ np.eye(10), cells + 1)
    assert seen.value == 500


def test_arrow_batches_come_directly_or_else_by_the_public_route(spark, frame):
    def plan():
        return reading.chunks_of(reading.triplets(frame, "row", "col", "value")).toDebugString()

    assert b"toArrowBatchRdd" in plan()
    with setting(spark, "spark.sql.execution.arrow.useLargeVarTypes", "true"):
        assert b"toArrowBatchRdd" not in plan()
        with loaded(frame) as (x, axes):
            assert list(axes.rows.values) == list(LOCAL.row_labels)
            assert_allclose(x @ np.eye(5), Observed(LOCAL.csr) @ np.eye(5))


def test_files_are_built_again_if_they_vanish_and_go_at_the_end(spark, frame):
    b = np.eye(5)
    with loaded(frame) as (x, _):
        assert len(block_files(spark)) == 4
        for absent in ({0, 1}, {0, 1}, set()):  # after the second loss, the stubs are made anew
            for file in block_files(spark):
                file.unlink()
            assert_allclose(x @ b, Observed(LOCAL.csr) @ b)
            assert x.cluster._absent == absent
    with loaded(frame) as (x, _):  # a copy that no task returns to may stay, but not for ever
        assert_allclose((x @ b).sum(), np.nansum(TABLE))
    assert not block_files(spark)


def test_no_file_is_written_if_spark_encrypts_its_own(spark, frame, monkeypatch):
    conf = spark.sparkContext.getConf().set("spark.io.encryption.enabled", "true")
    monkeypatch.setattr(spark.sparkContext, "getConf", lambda: conf)
    with loaded(frame) as (x, _):
        assert x.working_copy(np.dtype(float), 2).energy == pytest.approx(np.nansum(TABLE**2) / 4)
        assert not block_files(spark)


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


def test_times_are_labels_across_a_change_of_the_clocks(spark):
    # In New York, 02:30 was skipped on that day in March, and 01:30 came twice in November.
    moments = "timestamp'2024-11-03 05:30:00Z'", "timestamp'2024-11-03 06:30:00Z'"
    with setting(spark, "spark.sql.session.timeZone", "America/New_York"):
        frame = spark.sql(
            f"select * from values (timestamp_ntz'2024-03-10 02:30:00', {moments[0]}, 1), "
            f"(timestamp_ntz'2024-11-03 01:30:00', {moments[1]}, 5) as t(row, col, value)"
        )
        with pytest.warns(mcbench.FitWarning, match="rank 0"):
            fit = mcbench.spark.complete(frame, lam=1e9)
        assert all(row.seen for row in mcbench.spark.predict(fit, frame).select("seen").collect())
    naive = [datetime.datetime(2024, 3, 10, 2, 30), datetime.datetime(2024, 11, 3, 1, 30)]
    assert list(fit.row_labels) == naive
    assert [label.astimezone(datetime.UTC).hour for label in fit.col_labels] == [5, 6]


@pytest.mark.parametrize(
    ("name", "cell", "message"),
    [
        ("row", "collate('a', 'UTF8_LCASE')", "'row' is of type string collate UTF8_LCASE"),
        ("col", "array(named_struct('a', collate('a', 'UNICODE')))", "UTF8_BINARY"),
        ("row", "map(1, 2)", "map<int,int>; labels cannot"),
        ("col", "interval 1 year", "interval year; labels cannot"),
        ("value", "interval 1 day", "interval day; values must be numbers"),
    ],
)
def test_other_types_are_refused_by_name(spark, name, cell, message):
    cells = dict.fromkeys(("row", "col", "value"), "1") | {name: cell}
    frame = spark.range(1).selectExpr(*(f"{text} as {key}" for key, text in cells.items()))
    with pytest.raises(InputError, match=message):
        mcbench.spark.complete(frame, lam=1)


def test_predict_keeps_the_other_columns_whatever_they_are(spark):
    from pyspark.ml.functions import array_to_vector
    from pyspark.sql.functions import array

    fit = mcbench.complete(LOCAL, **SHORT)
    others = "id as same", "-id as same", "collate('a', 'UTF8_LCASE') as `x``y`", "map(1, 2) as m"
    times = "timestamp_ntz'2024-03-10 02:30:00' as t", "interval 1 day as d"
    frame = spark.range(2).selectExpr("'r3' as `user.id`", "id as col", *others, *times)
    frame = frame.withColumn("features", array_to_vector(array("col")))
    scored = mcbench.spark.predict(fit, frame, row="user.id")
    assert list(scored.schema)[:-2] == list(frame.schema)
    rows = scored.collect()
    assert [row[:-2] for row in rows] == [tuple(row) for row in frame.collect()]
    assert_allclose([row.prediction for row in rows], fit.predict("r3", [0, 1]))
    with pytest.raises(InputError, match="2 columns are named 'same'"):
        mcbench.spark.predict(fit, frame, row="same")


def test_the_advice_on_the_executors_python_works(spark, frame, tmp_path):
    venv.create(tmp_path)  # it has no packages
    try:
        mcbench.spark.start(
            spark.sparkContext.master, {"spark.pyspark.python": f"{tmp_path}/bin/python"}
        )
        with pytest.raises(ImportError, match=r"no mcbench.*give spark.pyspark.python to .*start"):
            mcbench.spark.lambda_max(frame)
    finally:
        mcbench.spark.start(spark.sparkContext.master, {"spark.pyspark.python": sys.executable})
    session.check_executors(spark.sparkContext)


def test_refusals(spark, frame, monkeypatch):
    mcbench.solver("local-only")(lambda problem: iter([problem.start]))
    with pytest.raises(InputError, match="one machine"):
        mcbench.spark.complete(frame, solver="local-only")
    with pytest.raises(InputError, match="Did you mean 'value'"):
        mcbench.spark.complete(frame, value="valeu")
    with pytest.raises(InputError, match="no observed entry"):
        mcbench.spark.complete(frame.limit(0))
    with pytest.raises(InputError, match="row 'r0', column 0 holds 'five'"):
        mcbench.spark.complete(spark.sql("select 'r0' as row, 0 as col, 'five' as value"))
    conf = spark.sparkContext.getConf().set("spark.driver.maxResultSize", "100b")
    monkeypatch.setattr(spark.sparkContext, "getConf", lambda: conf)
    with pytest.raises(InputError, match=r"30 × 5 at rank 5 .*maxResultSize is 100b"):
        mcbench.spark.complete(frame, **SHORT)
    monkeypatch.setattr(session, "__version__", "9.9")
    with pytest.raises(ImportError, match=r"driver has 9.9.*pip install"):
        mcbench.spark.complete(frame)


def test_losing_an_executor_changes_nothing(spark, frame):
    """It is lost once, under a fit, a study's matrix, and a DataFrame that cannot be repeated."""
    killed, local = [], Observed(LOCAL.csr)
    of_study = study.distribute(local, 2, spark.sparkContext.master, None, {})

    def unrepeatable(batches):
        for batch in batches:
            noise = np.random.default_rng().random(batch.num_rows)
            yield batch.set_column(2, "value", pa.array(noise))

    def kill_one(description, *_):
        if "iteration 2," in description:
            ours = psutil.Process().children(recursive=True)
            executors = [
                p
                for p in ours
                if p.status() != "zombie"
                and "CoarseGrainedExecutorBackend" in " ".join(p.cmdline())
            ]
            killed.append(executors[0].pid)
            os.kill(killed[0], signal.SIGKILL)

    with loaded(frame.mapInArrow(unrepeatable, frame.schema)) as (changing, _):
        with progress.watching(kill_one):
            fit = mcbench.spark.complete(frame, center="columns", **SHORT)
        with pytest.raises(InputError, match="gave other rows"):
            changing @ np.eye(5)
    assert_allclose(of_study.T @ np.eye(30), local.T @ np.eye(30))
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
