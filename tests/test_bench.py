"""The verdict of `make bench`, on results in asv's format."""

import runpy

from conftest import ROOT

compare = runpy.run_path(str(ROOT / "benchmarks/compare.py"))


def best(times, iterations):
    """Rank 16 was skipped. asv leaves out the trailing columns that are empty."""
    median = times and sorted(times)[len(times) // 2]
    results = {
        "time_pass": [[float("nan"), median], [["16", "100"]], [None, times]],
        "track_iterations": [iterations and [iterations], []],
    }
    columns = ["result", "params", "samples"]
    return compare["best_values"]({"result_columns": columns, "results": results})


def test_noise_is_no_regression_but_slowness_and_failure_are():
    def worsened(*after):
        return compare["worsened"](best([1.0, 1.1, 1.2], 9), best(*after), 1.5)

    assert worsened([1.1, 2.5, 2.6], 9) == []
    assert worsened([2.0, 2.1, 2.2], 9) == ["time_pass(100)"]
    assert worsened([1.0, 1.0, 1.0], 14) == ["track_iterations"]
    assert worsened(None, None) == ["time_pass(100)", "track_iterations"]
