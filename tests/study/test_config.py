from pathlib import Path

import pytest

import mcbench
from mcbench import InputError
from mcbench.study.config.bundled import bundled_configs
from mcbench.study.config.study import Study

CONFIG = """\
name: Zoë
stop: {suboptimality: 1e-5, seconds: 60}
problems:
  - dataset: {name: gaussian, rows: [30, 60], cols: 20}
    lam: [10, 2e1]
    rank: 5
  - dataset: {name: file, path: data/x.csv, ignore: [a, b]}
    lam: 1
    rank: 2
solvers:
  - softImpute.ALS
  - {name: softimpute, rounds: 2, dtype: [float32, float64]}
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "study.yaml").write_bytes(text.encode(encoding))
        return Study(tmp_path / "study.yaml")

    return load


def test_a_config_in_a_code_page_is_not_told_of_an_option_that_it_lacks(load):
    with pytest.warns(mcbench.FitWarning, match="if that is wrong, save it as UTF-8$"):
        assert load(CONFIG, "cp1252").name == "Zoë"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\t\r"])
def test_grids_numbers_and_paths(load, tmp_path, encoding, newline):
    study = load(CONFIG.replace("\n", newline), encoding)
    grid, (file,) = (choice.chains for choice in study.choices)
    assert (study.name, file.stop.suboptimality) == ("Zoë", 1e-5)
    assert [(c.data.options["rows"], c.stages[0].lam) for c in grid] == [
        (30, 10),
        (30, 20),
        (60, 10),
        (60, 20),
    ]
    assert file.data.options == {"path": tmp_path / "data/x.csv", "ignore": ("a", "b")}
    assert [variant.label for variant in file.variants] == [
        "softimpute-als", "softimpute (rounds=2, float32)", "softimpute (rounds=2, float64)",
    ]  # fmt: skip


def test_a_config_may_be_pasted_with_its_code_fence(load):
    assert load(f"```yaml\n{CONFIG}```\n").config == load(CONFIG).config


def test_home_paths_and_merge_keys(load):
    text = """
    problems:
      - &p {dataset: {name: file, path: ~/x.csv}, lam: 1, rank: 2}
      - {<<: *p, lam: 3}
    solvers: als
    """
    chain = load(text).choices[1].chains[0]
    assert (chain.data.options["path"], chain.stages[0].lam) == (Path.home() / "x.csv", 3)


BOMB = "a0: &a0 [1, 1]\n" + "".join(
    f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}, *a{k}, *a{k}]\n" for k in range(20)
)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seconds:", "secnds:", r"line 2 \(stop.secnds\).*Did you mean 'seconds'"),
        ("rank: 5", "rnak: 5", r"line 6 .*Did you mean 'rank'"),
        ("solvers:", "solver:", "line 10 .*Did you mean 'solvers'"),
        ("name: gaussian", "name: gausian", "line 4 .*Did you mean 'gaussian'"),
        ("name: gaussian", "name: x.csv", "line 4 .*name: file, path: x.csv"),
        ("cols: 20", "col: 20", "line 4 .*Did you mean 'cols'"),
        ("cols: 20", "cols: many", "line 4 .*integer.*'many'"),
        ("cols: 20", "cols: true", "line 4 .*a number"),
        ("softImpute.ALS", "sofimpute-als", "line 11 .*Did you mean 'softimpute-als'"),
        ("float64", "float46", "line 12 .*Did you mean 'float64'"),
        ("lam: 1\n", "lam: -1\n", "line 8 .*greater than or equal to 0"),
        ("lam: 1\n", "lam: 0,5\n", "line 8 .*'0,5'"),
        ("lam: 1\n", "center: rows\n", "line 7 .*'lam' is missing"),
        ("lam: 1\n", "lam: 1\n    center: bothh\n", "line 9 .*Did you mean 'both'"),
        ("lam: 1\n", "lam: 1\n    lam: 2\n", "line 8 .*again on line 9"),
        ("path: data/x.csv, ", "", "line 7 .*needs the option 'path'"),
        ("    rank: 2", "\trank: 2", "line 9.*spaces"),
        ("solvers:\n", "solvers:\n  - softimpute-als\n", "entered twice"),
        ("name: Zoë", "plugins: [absent.py]", "line 1 .*no Python file"),
        ("name: Zoë", "repeats: 1000000", "12,000,000 runs; the limit is 100,000"),
        ("name: Zoë", "name: " + "[" * 5000, "deeper than the limit of 32"),
        ("name: Zoë", "name: &a [*a]", "aliases expand"),
        ("name: Zoë", BOMB, "limit of 100,000 values"),
        (CONFIG, "", "mapping"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_placed_and_explained(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(CONFIG.replace(old, new))


@pytest.mark.parametrize("kind", [tuple, list, list[int] | None, tuple[int, int] | None])
def test_an_option_that_is_a_list_makes_no_grid(load, kind):
    def shaped(problem, *, shape=None):
        yield problem.start

    shaped.__annotations__["shape"] = kind
    mcbench.solver("shaped")(shaped)
    study = load(CONFIG.replace("solvers:\n", "solvers:\n  - {name: shaped, shape: [3, 2]}\n"))
    assert list(study.chains[0].variants[0].options["shape"]) == [3, 2]


@pytest.mark.parametrize("name", bundled_configs())
def test_bundled_configs_can_be_planned(cli, name):
    status, output = cli("run", name, "--dry-run")
    assert status == 0 and "min of solving" in output and not list(Path().iterdir())


def test_paths_in_a_list_are_relative_to_the_config_or_else_to_the_working_folder(cli):
    @mcbench.solver("listed")
    def listed(problem, *, files: list[Path]):
        yield problem.start

    Path("study").mkdir()
    for name in ("study/both", "both", "here"):
        Path(name).write_text(name)
    Path("study/s.yaml").write_text(
        "problems: {dataset: gaussian, lam: 1, rank: 2}\n"
        "solvers: {name: listed, files: [both, here]}"
    )
    (variant,) = Study(Path("study/s.yaml")).chains[0].variants
    assert [file.read_text() for file in variant.options["files"]] == ["study/both", "here"]
