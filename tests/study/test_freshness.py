"""A stored run is reused only if all that it read is the same."""

import errno
import json
import shutil
import textwrap
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from conftest import python

import mcbench
from mcbench.study.run import machine
from mcbench.study.run.parallel import choice
from mcbench.study.run.reuse import store
from mcbench.study.run.reuse.sources import source_files

DATA = {"name": "gaussian", "rows": 30, "cols": 20, "true_rank": 2, "missing": 0.5}
PROBLEM = {"solves": "prediction", "dataset": DATA, "holdout": 0.2}


def write_plugin(code):
    head = "import functools, os\nfrom pathlib import Path\nimport numpy as np\nimport mcbench\n"
    Path("own.py").write_text(head + "HERE = Path(__file__).parent\n" + textwrap.dedent(code))


def write_solver(value, before="", options=""):
    write_plugin(
        f"{before}\n@mcbench.solver('own', solves='prediction')\ndef own(problem{options}):\n"
        f"    yield np.full(len(problem.cells[0]), {value})\n"
    )


def ran(studies):
    return [(task.variant.label, task.instance.number) for task in studies.performed]


@pytest.mark.parametrize("source", ["option", "memory"])
def test_a_change_to_a_later_instances_data_runs_it_again(studies, source):
    right = np.random.default_rng(1).standard_normal((200, 10))
    table = right.copy()
    table[np.random.default_rng(0).permutation(200)[50:]] = 999  # the first instance has none

    @mcbench.dataset("some-rows")
    def some_rows(*, path: Path | None = None, seed: int = 0):
        rows = np.random.default_rng(seed).permutation(200)[:50]
        return (np.load(path) if path else table)[rows]

    data = {"name": "some-rows"} | ({"path": "x.npy"} if source == "option" else {})
    config = {"instances": 3, "problems": PROBLEM | {"dataset": data}, "solvers": "baseline"}
    np.save("x.npy", table)
    assert studies.run(**config).runs.final_test_rmse[1:].min() > 10
    studies.run(**config)
    assert ran(studies) == []
    table[:] = right
    np.save("x.npy", table)
    assert studies.run(**config).runs.final_test_rmse.max() < 2
    assert ran(studies) == [("baseline", 1), ("baseline", 2)]


def test_another_cpus_rounding_is_the_same_simulation_but_other_values_are_not(studies):
    scale = [1.0]

    @mcbench.dataset("drawn", simulated=True)
    def drawn(*, seed: int = 0):
        return np.random.default_rng(seed).normal(size=(20, 10)) * (scale[0] if seed else 1)

    config = {"instances": 2, "problems": PROBLEM | {"dataset": "drawn"}, "solvers": "baseline"}
    studies.run(**config)
    for file in Path("out/tasks").iterdir():
        file.write_text(file.read_text().replace('"cpu": ""', '"cpu": "another"'))
    for scale[0], expected in ((1 + 1e-15, []), (1 + 1e-6, [("baseline", 1)])):
        studies.run(**config)
        assert ran(studies) == expected


READERS = {
    "a constant": ("WEIGHTS = HERE / 'w1.npy'", "np.load(WEIGHTS)"),
    "a computed name": ("", "np.load(HERE / f'w{problem.threads}.npy')"),
    "a cache": ("get = functools.cache(lambda k: np.load(HERE / f'w{k}.npy'))", "get(1)"),
}


@pytest.mark.parametrize(("before", "value"), READERS.values(), ids=list(READERS))
def test_a_file_that_a_solver_reads_counts(studies, before, value):
    write_solver(value, before)
    config = {"plugins": "own.py", "instances": 2, "problems": PROBLEM}
    np.save("w1.npy", 100.0)
    studies.run(solvers=["own", "baseline"], **config)
    np.save("w1.npy", 0.0)
    studies.run(solvers=["own", "baseline"], **config)
    assert ran(studies) == [("own", 0), ("own", 1)]


@pytest.mark.slow
def test_a_file_that_is_read_at_import_or_is_absent_counts_and_a_log_does_not(cli):
    write_plugin("""
        NAMES = [HERE / f"{word}.txt" for word in ("level", "log")]
        try:
            LEVEL = float(NAMES[0].read_text())
        except FileNotFoundError:
            LEVEL = 100

        @mcbench.solver("own", solves="prediction")
        def own(problem):
            with NAMES[1].open("a") as log:
                log.write("called")
            NAMES[1].read_text()
            yield np.full(len(problem.cells[0]), LEVEL)
    """)
    Path("s.yaml").write_text(
        json.dumps({"plugins": "own.py", "problems": PROBLEM, "solvers": "own"})
    )
    assert "0 reused" in cli("run", "s.yaml")[1]
    Path("log.txt").write_text("")
    assert "1 reused" in cli("run", "s.yaml")[1]
    Path("level.txt").write_text("0")
    assert "0 reused" in cli("run", "s.yaml")[1]
    assert mcbench.load_results("results/s").runs.final_test_rmse[0] < 3


def test_a_file_in_a_constant_is_found_without_a_run(cli):
    """So that it is sent to a cluster, and counts although compiled code opens it."""
    write_solver("np.load(WEIGHTS)", "FOLDER = HERE / 'data'\nWEIGHTS = FOLDER / 'w.npy'")
    Path("data").mkdir()
    np.save("data/w.npy", 0.0)
    (plugin,) = mcbench.registry.load_file(Path("own.py"))
    assert [file.name for file in source_files(plugin)] == ["w.npy", "own.py"]


@pytest.mark.parametrize(("kind", "given"), [("Path", "data"), ("list[Path]", ["data/a.txt"])])
def test_a_folder_or_a_list_of_files_in_an_option_counts(studies, kind, given):
    write_solver("0", options=f", *, files: {kind}")
    Path("data").mkdir()
    for text, count in (("1", 1), ("1", 0), ("2", 1)):
        Path("data/a.txt").write_text(text)
        studies.run(plugins="own.py", problems=PROBLEM, solvers={"name": "own", "files": given})
        assert len(studies.performed) == count


@pytest.mark.parametrize(
    "value", ["os.environ['LEVEL']", "os.getenv(NAME)", "os.environ.get(NAME)"]
)
def test_an_environment_variable_counts(studies, monkeypatch, value):
    write_solver(f"float({value})", "NAME = 'LEVEL'")
    for level, count in (("1", 1), ("1", 0), ("2", 1)):
        monkeypatch.setenv("LEVEL", level)
        studies.run(plugins="own.py", problems=PROBLEM, solvers="own")
        assert len(studies.performed) == count


def test_another_programs_version_counts(studies):
    now = {}

    @mcbench.solver("peer", solves="prediction", version=lambda: now["version"])
    def peer(problem):
        yield np.zeros(len(problem.cells[0]))

    for now["version"], count in (("4.2", 1), ("4.2", 0), ("4.3", 1)):
        studies.run(problems=PROBLEM, solvers="peer")
        assert len(studies.performed) == count


@pytest.mark.parametrize(("old_code", "rounds"), [(None, 1), ("edited since", 2)])
def test_what_a_killed_runner_left_is_checked_like_a_stored_run(
    studies, monkeypatch, old_code, rounds
):
    mcbench.metric("one")(lambda it: 1)
    calls = []

    def with_a_leftover(batches, **others):
        calls.append(None)
        for task, (outcome,) in studies.execute(batches, **others):
            if len(calls) == 1:
                task = replace(
                    task, runner="killed", metrics={"one": old_code or task.metrics["one"]}
                )
                outcome = replace(outcome, final=outcome.final | {"one": 7})
            yield task, [outcome]

    monkeypatch.setattr(choice, "one_at_a_time", with_a_leftover)
    results = studies.run(problems=PROBLEM, metrics="one", solvers="baseline")
    assert len(calls) == rounds and results.runs.final_one[0] == (1 if old_code else 7)


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EAGAIN, errno.EACCES])
def test_only_a_lock_that_is_held_means_another_study(studies, monkeypatch, number):
    def lock(file):
        raise OSError(number, "no")

    monkeypatch.setattr(store, "_lock", lock)
    studies.attempt(problems=PROBLEM, solvers="baseline")
    is_held = number in (errno.EAGAIN, errno.EACCES)
    assert studies.status == 2 * is_held
    assert ("another study is running" if is_held else "has no locks") in studies.output


def test_a_clusters_study_belongs_to_no_login_node(studies, monkeypatch):
    studies.run(problems=PROBLEM, solvers="baseline")
    manifest = json.loads((studies.out / "manifest.json").read_text("utf-8"))
    manifest["config"]["parallel"]["slurm"] = {}
    (studies.out / "manifest.json").write_text(json.dumps(manifest))
    studies.cli("report", "out")
    page = (studies.out / "report.html").read_text("utf-8")
    assert "<td>machines</td>" in page and "<td>cores</td>" not in page
    hardware = machine.hardware()
    monkeypatch.setattr(machine, "hardware", lambda: hardware | {"cores": 999})
    studies.run(problems=PROBLEM, solvers="baseline")
    assert not studies.performed


@pytest.mark.slow
def test_a_copy_of_a_study_does_not_go_by_the_originals_files(cli, monkeypatch):
    Path("first").mkdir()
    monkeypatch.chdir("first")
    write_solver("np.load(HERE / f'w{len(problem.shape)}.npy')")
    config = {"plugins": "own.py", "problems": PROBLEM, "solvers": "own"}
    Path("s.yaml").write_text(json.dumps(config))
    np.save("w2.npy", 100.0)
    command = "from mcbench.cli import main; main()"
    python(command, "run", "s.yaml")
    monkeypatch.chdir(shutil.copytree(".", "../second"))
    np.save("w2.npy", 0.0)
    python(command, "run", "s.yaml")
    assert mcbench.load_results("results/s").runs.final_test_rmse[0] < 3


def test_a_run_whose_worker_had_another_environment_is_not_reused(studies, monkeypatch):
    write_solver("float(os.environ.get('LEVEL', 0))")
    config = {"plugins": "own.py", "problems": PROBLEM, "solvers": "own"}
    monkeypatch.setenv("LEVEL", "50")

    def elsewhere(batches, **others):
        with monkeypatch.context() as patch:
            patch.delenv("LEVEL")
            yield from studies.execute(batches, **others)

    with monkeypatch.context() as patch:
        patch.setattr(choice, "one_at_a_time", elsewhere)
        assert studies.run(**config).runs.final_test_rmse[0] < 3
    assert studies.run(**config).runs.final_test_rmse[0] > 40


def test_a_version_function_that_fails_is_named(studies):
    mcbench.solver("peer", solves="prediction", version=lambda: 1 / 0)(lambda problem: None)
    studies.attempt(problems=PROBLEM, solvers="peer")
    assert studies.status == 2 and "`version` function of peer raised" in studies.output
