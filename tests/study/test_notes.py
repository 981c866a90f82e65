"""What a study says when its numbers need a caution, or when a part of it has not run."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import mcbench
from mcbench.study.run.parallel import choice

LOW_RANK = {"name": "low-rank", "rows": 20, "cols": 20, "true_rank": 2}
RECOVERY = {"solves": "recovery", "dataset": LOW_RANK, "stop": {"iterations": 30}}


@pytest.mark.parametrize("model", [{}, {"solves": "completion", "lam": 1, "rank": 4}])
def test_an_impossible_cell_does_not_end_a_phase_diagram(studies, model):
    data = LOW_RANK | {"true_rank": [8, 2], "oversampling": [3, 1]}  # the first cell is the one
    results = studies.run(problems=RECOVERY | model | {"dataset": data}, solvers="als", instances=2)
    assert studies.status == 0 and list(results.runs.iterations > 0) == [False] * 2 + [True] * 6
    assert set(results.runs.status[:2]) == {"skipped"}
    assert "asks for 768 entries" in results.runs.reason[0]
    assert "refused 1 of the grid's 4" in results.manifest["notes"][0]
    assert studies.cli("report", "out", "--export", "md,tex")[0] == 0


def test_a_bad_file_in_a_grid_is_still_refused(studies):
    np.save("x.npy", np.ones((9, 9)))
    Path("bad.csv").write_text("")
    data = {"name": "file", "path": ["x.npy", "bad.csv"]}
    studies.attempt(problems={"dataset": data, "lam": 1, "rank": 2}, solvers="als")
    assert studies.status == 2 and "bad.csv" in studies.output and not studies.performed


@pytest.mark.parametrize(("shared", "said"), [(500, "500 of the 500"), (3, "3 of the"), (0, "")])
def test_held_out_entries_among_the_training_entries_are_named(studies, shared, said):
    x = mcbench.load_dataset("ratings", rows=100, cols=90, count=2500)
    lines = [f"u{i},f{j},{value:g}\n" for i, j, value in zip(*x.triplets(), strict=True)]
    test = lines[::5][::-1]
    train = [line for line in lines if line not in test[shared:]]
    for name, own in (("train.csv", train), ("test.csv", test)):
        Path(name).write_text("".join(["user,item,rating\n", *own]))
    data = {"name": "file", "path": "train.csv", "test": "test.csv"}
    results = studies.run(problems={"solves": "prediction", "dataset": data}, solvers="baseline")
    found = [said in note and "among the training" in note for note in results.manifest["notes"]]
    assert found == [True] * bool(shared)


@pytest.mark.parametrize("solves", ["prediction", "completion"])
def test_a_fits_warning_about_a_staggered_panel_is_kept(studies, solves):
    rng = np.random.default_rng(0)
    loadings = np.sort(rng.normal(size=(60, 1)), axis=0)
    panel = rng.normal(size=40) + loadings * np.linspace(1, 5, 40) + 0.1 * rng.normal(size=(60, 40))
    treated = np.arange(40) >= np.r_[np.full(25, 40), rng.integers(10, 40, 35)][:, None]
    own = np.where(treated, np.nan, panel), np.where(treated, panel, np.nan)
    mcbench.dataset("panel")(lambda: own)
    problem = {"solves": solves, "dataset": "panel", "lam": 1, "rank": 8}
    for center, count in (("both", 1), ("none", 0), ("both", 1)):  # the last is reused
        results = studies.run(problems=problem | {"center": center}, solvers="accelerated-als")
        assert sum("staggered" in note for note in results.manifest["notes"]) == count


def test_the_warnings_of_plugins_are_noted_once(studies):
    @mcbench.dataset("odd")
    def odd():
        warnings.warn("the data are odd", mcbench.FitWarning, stacklevel=1)
        return np.ones((9, 9))

    @mcbench.solver("wary", solves="prediction")
    def wary(problem):
        warnings.warn(f"{problem.train.nnz} entries are few", mcbench.FitWarning, stacklevel=1)
        yield np.zeros(len(problem.cells[0]))

    problem = {"solves": "prediction", "dataset": "odd", "holdout": 0.3}
    first, second = studies.run(problems=problem, instances=4, solvers="wary").manifest["notes"]
    assert first == "odd: the data are odd."
    assert second.startswith("Warning for wary on odd: ") and second.endswith("entries are few.")


@pytest.mark.parametrize("has_ended_before", [False, True])
def test_an_interrupted_study_can_be_looked_at(studies, monkeypatch, has_ended_before):
    config = {"problems": RECOVERY, "solvers": ["als", "scaled-asd"]}
    if has_ended_before:
        studies.run(**config)

    def interrupted(batches, **others):
        for task, outcomes in studies.execute(batches, **others):
            if task.instance.number == 2:
                raise KeyboardInterrupt
            yield task, outcomes

    with monkeypatch.context() as patch:
        patch.setattr(choice, "one_at_a_time", interrupted)
        studies.attempt(instances=3, **config)
    assert studies.status == 130
    with Path("out/unfinished.jsonl").open("a") as journal:
        journal.write('{"order": [0, ')  # as a kill may leave it
    status, output = studies.cli("report", "out", "--export", "md")
    assert status == 0 and "unfinished, with 4 of 6 runs" in output
    assert "holds 4 of its 6 runs" in Path("out/report.html").read_text("utf-8")
    assert "unfinished, with 4 of 6" in Path("out/export/table.md").read_text("utf-8")
    assert "unfinished" in studies.cli("compare", "out", "out")[1]
    if not has_ended_before:
        with pytest.raises(mcbench.InputError, match="is unfinished"):
            mcbench.load_results("out")
    assert len(studies.run(instances=3, **config).runs) == 6 and len(studies.performed) == 2
    assert "unfinished" not in studies.cli("report", "out")[1]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"problems": RECOVERY | {"label": "other"}}, "no problem has the same name"),
        ({"solvers": "lmafit"}, "no solver has the same name"),
        ({"stop": {"error": 0.1}}, "the same target"),
    ],
)
def test_compare_names_what_two_recovery_folders_do_not_share(studies, change, cause):
    config = {"problems": RECOVERY, "solvers": "als"}
    studies.run(**config)
    Path("out").rename("first")
    studies.run(**config | change)
    status, output = studies.cli("compare", "first", "out")
    assert status == 2 and cause in " ".join(output.split()) and "reference" not in output
