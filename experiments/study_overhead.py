"""What a study spends on everything but solving, and whether it notices a busy machine.

python experiments/study_overhead.py             # 2,000 runs of about 10 ms
python experiments/study_overhead.py --runs 200 --busy 4    # must warn; with --busy 0, must not
python experiments/study_overhead.py --runs 400 --size 1500 --jobs 2    # against one job
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import mcbench

GRID = {"condition": [1, 1.5, 2, 3], "oversampling": [5, 6, 7, 8, 9]}
SOLVERS = ["accelerated-als", "als"]
RUNS_AN_INSTANCE = len(GRID["condition"]) * len(GRID["oversampling"]) * len(SOLVERS)


def run_study(
    folder: Path, instances: int, size: int, threads: int, jobs: int = 1
) -> tuple[str, float, float]:
    """Return the whole command's output, its time and its processes' CPU time."""
    dataset = {"name": "low-rank", "rows": size, "cols": size, "true_rank": 5, **GRID}
    config = {
        "instances": instances,
        "threads": threads,
        "parallel": {"jobs": jobs},
        "stop": {"error": 1e-8, "iterations": 200},
        "problems": [{"solves": "recovery", "dataset": dataset}],
        "solvers": SOLVERS,
    }
    folder.mkdir()
    (folder / "study.yaml").write_text(json.dumps(config))
    command = [sys.executable, "-m", "mcbench", "run", "study.yaml", "--out", "out"]
    began, cpu = time.perf_counter(), sum(os.times()[2:4])
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    return done.stdout + done.stderr, time.perf_counter() - began, sum(os.times()[2:4]) - cpu


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--size", type=int, default=200, help="rows and columns; sets a run's time")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--busy", type=int, default=0, help="processes to spin beside the study")
    parser.add_argument("--jobs", type=int, default=1, help="also run it in this many jobs")
    given = parser.parse_args()
    instances = max(given.runs // RUNS_AN_INSTANCE, 1)
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        run_study(Path(scratch, "warm"), 1, given.size, given.threads)  # compiles the kernels
        for _ in range(given.busy):
            spinner = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while 1: pass"]))
            stack.callback(spinner.kill)
        output, wall, cpu = run_study(Path(scratch, "timed"), instances, given.size, given.threads)
        results = mcbench.load_results(Path(scratch, "timed", "out"))
        if given.jobs > 1:
            shared = run_study(
                Path(scratch, "jobs"), instances, given.size, given.threads, given.jobs
            )
            print(f"{given.jobs} jobs: {shared[1]:.1f} s, {wall / shared[1]:.2f}× sooner")
    runs, count = results.runs, len(results.runs)
    solving = runs.seconds.sum()
    print(f"{count:,} runs in {wall:.1f} s, with {len(results.curves) / count:.0f} points each")
    print(f"solving: {1e3 * solving / count:.1f} ms a run")
    print(f"all else, with start-up and the report: {1e3 * (wall - solving) / count:.1f} ms a run")
    print(f"CPU time in all: {1e3 * cpu / count:.1f} ms a run")
    print(f"waited for a core: {runs.waited.sum() / solving:.1%} of the solving time")
    print(f"warned of a busy machine: {'yes' if 'machine was busy' in output else 'no'}")


if __name__ == "__main__":
    main()
