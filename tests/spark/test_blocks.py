"""The parts of the Spark backend that need no Java: building blocks, their files, and memory."""

from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mcbench
from mcbench import InputError
from mcbench.kernels.layout import balanced_cuts, transpose
from mcbench.matrix.labels import Axes, Labels
from mcbench.spark import chunks, shuffle
from mcbench.spark.memory import check_room
from mcbench.spark.store import Block, Derivation, Store


def read(table):
    return list(chunks.read(pa.table(table).to_batches(max_chunksize=16)))


def dense(csr):
    table = np.full(csr.shape, np.nan)
    table[csr.row_numbers(), csr.indices] = csr.values
    return table


@pytest.mark.parametrize("seed", range(12))
def test_blocks_hold_what_one_machine_would(seed, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_ENTRIES", 400)
    rng, duplicates = np.random.default_rng(seed), ("last", "mean", "sum")[seed % 3]
    # Past 256 labels, and with values of three widths, so that each narrow type overflows.
    rows, cols = rng.integers(-200, 200, 1500) * 10**15, rng.integers(6, size=1500).astype(str)
    values = rng.integers(-5, 5, 1500) * (1.0, 64.0, 0.5, 0.1)[seed % 4]
    values[rng.random(1500) < 0.1] = np.nan
    parts = read({"row": rows, "column": cols, "value": pa.array(values, from_pandas=True)})
    assert len(parts) == 4
    summary = chunks.merged(part.summary for part in parts)
    axes = Axes(*(Labels(len(side.labels), side.labels) for side in summary.sides))
    cuts = [balanced_cuts(side.counts + 1, 1 + seed % 9) for side in summary.sides]
    sent = [run for k, part in enumerate(parts) for run in shuffle._runs(part, (0, k), axes, cuts)]
    sent = [sent[k] for k in rng.permutation(len(sent))]
    blocks = [
        shuffle._block(k, [run for to, run in sent if to == k], cuts, duplicates)
        for k in range(len(cuts[0]) - 1)
    ]
    expected = mcbench.Incomplete.from_triplets(
        rows.astype(object), cols, values, duplicates=duplicates
    )
    assert list(axes.rows.values) == list(expected.row_labels)
    for side, table in enumerate((dense(expected.csr), dense(expected.csr).T)):
        assert_allclose(np.vstack([dense(block.csrs[side]) for block in blocks]), table, atol=1e-12)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"row": [1, None]}, "no row label"),
        ({"column": ["a", None]}, "no column label"),
        ({"row": [1.0, np.nan]}, "no row label"),
        ({"text": [None, "five"]}, "row 2, column 'b' holds 'five'"),
    ],
)
def test_a_chunk_carries_its_error_to_the_driver(columns, message):
    table = {"row": [1, 2], "column": ["a", "b"], "value": [1.0, None]}
    (good,), (bad,) = read(table), read(table | columns)
    assert message in str(chunks.merged([good.summary, None, bad]))


@pytest.mark.parametrize("uses_files", [True, False])
def test_a_store_keeps_each_version_until_it_is_over(uses_files, tmp_path, monkeypatch):
    monkeypatch.setenv("SPARK_LOCAL_DIRS", str(tmp_path))
    csr = mcbench.Incomplete.from_triplets([0, 0, 2], [1, 2, 0], [1.0, 2.0, 3.0], shape=(3, 3)).csr
    lines, calls = (slice(0, 3), slice(0, 0)), []

    def halved(x):
        calls.append(1)
        return x.working_copy(np.dtype(np.float32), 2)

    store, steps = Store("driver", frozenset({0, 1}), 2, uses_files), [Derivation(1, halved, None)]
    stub = store.kept(Block(0, lines, 0, 3, None, (csr, transpose(csr).row_range(0, 0))), 0)
    for _ in range(2):
        store.sweep()
        assert_array_equal(dense(store.find(stub, 0, 0, steps)), dense(csr) / 2)
    assert store.find(stub, 1, 0, []).shape == (0, 3)
    assert len(calls) == (1 if uses_files else 2)
    assert len(list(tmp_path.glob("*/*"))) == 3 * uses_files
    store._replace(live=frozenset(), next_version=1).sweep()  # it cannot know of version 1
    assert len(list(tmp_path.glob("*/*"))) == uses_files
    assert (store.find(stub, 0, 0, []) is None) == uses_files


@pytest.mark.parametrize(
    ("master", "settings", "refusal"),
    [
        ("spark://host", {}, None),
        ("yarn", {}, "need 610.4 MiB, and spark.executor.memoryOverhead is 384m"),
        ("yarn", {"executor.memory": "5g"}, "spark.executor.memoryOverhead is 512m"),
        ("yarn", {"executor.memory": "8g"}, None),
        ("yarn", {"executor.memoryOverhead": "1g"}, None),
        ("yarn", {"executor.memoryOverhead": "1g", "executor.cores": "2"}, "need 1,220.7 MiB"),
        ("k8s://host", {"executor.memory": "2g", "kubernetes.memoryOverheadFactor": "0.4"}, None),
        ("k8s://host", {"executor.pyspark.memory": "1g"}, None),
        ("spark://host", {"executor.pyspark.memory": "512"}, "pyspark.memory is 512"),
        (
            "yarn",
            {"executor.memory": "8g", "submit.deployMode": "cluster"},
            "driver.memoryOverhead",
        ),
        ("local", {"driver.maxResultSize": "100m"}, "need 152.6 MiB.*maxResultSize is 100m"),
        ("local", {"driver.maxResultSize": "0", "driver.memory": "512m"}, "driver.memory is 512m"),
    ],
)
def test_the_memory_check_names_the_setting_that_binds(master, settings, refusal):
    pairs = [(f"spark.{key}", value) for key, value in settings.items()]
    context = SimpleNamespace(master=master, getConf=lambda: SimpleNamespace(getAll=lambda: pairs))
    if refusal is None:
        assert check_room(context, (10**6, 10**6), 20) is None
    else:
        with pytest.raises(InputError, match=refusal):
            check_room(context, (10**6, 10**6), 20)
