"""Compares HEAD with main in asv, and fails on a regression that more measuring does not dispel.

python -m benchmarks.compare FACTOR [flags of `asv continuous`]

A busy machine can double a time for many seconds, which moves the median that asv judges by. But
noise only ever adds time, so the verdict here rests on each commit's fastest sample.
"""

import itertools
import json
import math
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

RETRIES, ROUNDS_IN_A_RETRY = 3, 3


class Best(NamedTuple):
    value: float  # infinite if the benchmark failed
    is_timing: bool


def best_values(stored: dict[str, Any]) -> dict[str, Best]:
    """Return the best value of each case that ran, from one of asv's result files."""
    best = {}
    for name, row in stored["results"].items():
        columns = dict(zip(stored["result_columns"], row, strict=False))
        cases = list(itertools.product(*columns["params"]))
        values, samples = (columns.get(key) or [None] * len(cases) for key in ("result", "samples"))
        for case, value, times in zip(cases, values, samples, strict=True):
            if value is None or not math.isnan(value):  # NaN means skipped
                least = math.inf if value is None else min(times or [value])
                best[f"{name}({', '.join(case)})" if case else name] = Best(least, bool(times))
    return best


def worsened(before: dict[str, Best], after: dict[str, Best], factor: float) -> list[str]:
    """Return the cases that fail now, or that are worse by more than the factor."""
    return [
        case
        for case, now in after.items()
        if now.value == math.inf or now.value > factor * before.get(case, now).value
    ]


def measure(config: Path, commits: list[str], flags: list[str]) -> list[dict[str, Best]]:
    """Add to the results beside the config, and return each commit's best values so far."""
    command = [sys.executable, "-m", "asv", "continuous", "--config", str(config), *flags]
    command += ["--interleave-rounds", "--append-samples", "--split", "--launch-method=forkserver"]
    subprocess.run([*command, *commits], check=False)
    files = [next(config.parent.glob(f"results/*/{commit[:8]}-*"), None) for commit in commits]
    if None in files:
        sys.exit("asv measured nothing; see its message above.")
    return [best_values(json.loads(file.read_text())) for file in files if file]


def scratch_config(folder: Path) -> Path:
    """Write asv's config with a results folder of its own, so that no old sample counts."""
    config = json.loads(Path("asv.conf.json").read_text())
    config |= {
        key: str(Path(config[key]).resolve()) for key in ("repo", "benchmark_dir", "env_dir")
    }
    (folder / "asv.conf.json").write_text(json.dumps(config | {"results_dir": "results"}))
    return folder / "asv.conf.json"


def main(factor: float, flags: list[str]) -> None:
    commits = subprocess.check_output(["git", "rev-parse", "main", "HEAD"], text=True).split()
    if commits[0] == commits[1]:
        sys.exit("HEAD is main, so there is nothing to compare; commit your change on a branch.")
    with tempfile.TemporaryDirectory() as folder:
        config = scratch_config(Path(folder))
        for _ in range(1 + RETRIES):
            before, after = measure(config, commits, [f"--factor={factor}", *flags])
            suspects = worsened(before, after, factor)
            if not suspects or not all(after[case].is_timing for case in suspects):
                break
            flags = [f"--bench=^{re.escape(case)}$" for case in suspects]
            flags.append(f"--attribute=rounds={ROUNDS_IN_A_RETRY}")
    for case in suspects:
        old, new = before.get(case, after[case]).value, after[case].value
        print(
            f"Regression: {case}", "failed" if new == math.inf else f"from {old:.3g} to {new:.3g}"
        )
    if suspects:
        sys.exit(1)
    print(f"No regression: no best value is over {factor} times main's.")


if __name__ == "__main__":
    main(float(sys.argv[1]), sys.argv[2:])
