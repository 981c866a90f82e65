"""Plugin files: their helpers, the files behind them, other callables, and process pools."""

import functools
import importlib.util
import os
import py_compile
import sys
from pathlib import Path

import pytest

import mcbench
from mcbench import InputError, registry
from mcbench.study.run.reuse.fingerprint import plugin_code
from mcbench.study.run.reuse.sources import source_files


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


ON_PATH = "import sys, pathlib; sys.path.insert(0, str(pathlib.Path(__file__).parents[{}] / 'lib'))"


@pytest.mark.parametrize(
    ("helper", "top", "inside"),
    [
        ("src/helpers.py", "from helpers import step", ""),
        ("src/helpers.py", "", "import helpers; step = helpers.step"),
        ("src/helpers.py", "import importlib", "step = importlib.import_module('helpers').step"),
        ("src/helpers.py", "from .helpers import step", ""),
        ("src/kit/__init__.py", "from kit import step", ""),
        ("src/bare/sizes.py", "import bare.sizes", "step = bare.sizes.step"),
        ("src/lib/steps.py", f"{ON_PATH.format(0)}; from steps import step", ""),
        ("lib/outer_steps.py", f"{ON_PATH.format(1)}; from outer_steps import step", ""),
    ],
)
def test_each_plugin_gets_the_helper_beside_it(helper, top, inside):
    steps = {"old": 0.1, "new": 1.0}
    for name, step in steps.items():
        code = (
            f"import mcbench\n{top}\n@mcbench.dataset('{name}')\ndef f():\n {inside}\n return step"
        )
        write({f"{name}/{helper}": f"step = {step}", f"{name}/src/m.py": code})
        registry.load_file(Path(name, "src/m.py"))
    for name, step in steps.items():
        assert mcbench.load_dataset(name) == step
        behind = {Path(name, file).resolve() for file in (helper, "src/m.py")}
        assert set(source_files(registry.datasets.get(name))) == behind


def test_every_file_behind_a_plugin_is_listed_and_counts():
    behind = {
        "my-own.v2.py": "import mcbench, maker\nmcbench.solver('damped')(maker.make(1.0))",
        "tuning.py": "import settings_of_maker\nimport maker\nmaker.SCALE = 2",
        "settings_of_maker.py": "",
        "maker.py": (
            "import numpy as np\ndef make(step):\n def solve(problem):\n  import late.inner\n"
            "  np.loadtxt(HERE / 'tables' / 'weights.txt'), run(['Rscript', 'fit.R'])\n"
            "  open('trace.txt', 'a').write('ran')\n  yield\n return solve"
        ),
        "late/__init__.py": "",
        "late/inner.py": "from . import sibling\nimport deepest",
        "late/sibling.py": "",
        "deepest.py": "",
        "tables/weights.txt": "1",
        "fit.R": "",
    }
    write(behind | {"unrelated.py": "", "trace.txt": ""})
    (plugin,) = registry.load_file(Path("my-own.v2.py"))
    registry.load_file(Path("tuning.py"))
    assert set(source_files(plugin)) == {Path(name).resolve() for name in behind}
    digests = {plugin_code(plugin)}
    for name, text in behind.items():
        write({name: text + "\n# edited"})
        digests.add(plugin_code(plugin))
    write({"unrelated.py": "# edited", "trace.txt": "ran"})
    assert len(digests | {plugin_code(plugin)}) == len(behind) + 1


def test_stale_bytecode_is_not_run():
    code = "import mcbench, sizes\nmcbench.dataset('sized')(lambda: sizes.ROWS)"
    write({"sizes.py": "ROWS = 10", "sized.py": code})
    before = Path("sizes.py").stat()
    py_compile.compile("sizes.py")
    write({"sizes.py": "ROWS = 20"})
    os.utime("sizes.py", ns=(before.st_atime_ns, before.st_mtime_ns))
    registry.load_file(Path("sized.py"))
    assert mcbench.load_dataset("sized") == 20


def test_two_files_cannot_register_one_name_through_a_helper():
    code = "import mcbench, factory\nmcbench.dataset('twice')(factory.make())"
    write({"factory.py": "def make(): return lambda: 1", "a.py": code, "b.py": code})
    registry.load_file(Path("a.py"))
    with pytest.raises(InputError, match=r"taken by .*a\.py"):
        registry.load_file(Path("b.py"))


def scaled(*, step: "float" = 1.0, tag: "str" = "", name="unbound"):
    """Scaled steps."""
    return step, name


class Scaled:
    """Scaled steps."""

    def __call__(self, *, step: "float" = 0.5, tag: "str" = ""):
        """Scaled steps."""
        return step, "bound"


@pytest.mark.parametrize(
    "function",
    [
        functools.partial(scaled, step=0.5, name="bound"),
        functools.partial(functools.cache(scaled), step=0.5, name="bound"),
        functools.partial(Scaled()),
        Scaled(),
        Scaled().__call__,
    ],
)
def test_any_callable_may_be_a_plugin(function):
    mcbench.dataset("scaled")(function)
    plugin = registry.datasets.get("scaled")
    assert (plugin.summary, plugin.file) == ("Scaled steps.", Path(__file__).resolve())
    assert {name: plugin.annotation(name) for name in plugin.options} == {"step": float, "tag": str}
    assert mcbench.load_dataset("scaled") == (0.5, "bound")
    assert mcbench.load_dataset("scaled", step=2) == (2, "bound")


STUDY = """\
threads: 1
stop: {suboptimality: 1e-4, seconds: 100}
problems: {dataset: {name: gaussian, rows: 40, cols: 30, true_rank: 3}, lam: 3, rank: 6}
"""
DAMPED = """
import mcbench

def solve(problem, *, step):
    x, lam = problem.matrix, problem.lam
    a, b = problem.start
    while True:
        b = b + step * (x.T.ridge(a, lam) - b)
        a = a + step * (x.ridge(b, lam) - a)
        yield mcbench.Factors(a, b)
"""
POOLED = """
import functools, multiprocessing, os
from concurrent.futures import ProcessPoolExecutor
import mcbench, damped

def step_in_child(parent):
    from helpers import step
    assert os.getpid() != parent
    return step

@functools.cache
def step_from(pool):
    if pool == "joblib":
        from joblib import Parallel, delayed
        return Parallel(2)([delayed(step_in_child)(os.getpid())])[0]
    if pool == "futures":
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
            return executor.submit(step_in_child, os.getpid()).result()
    with multiprocessing.get_context(pool).Pool(1) as workers:
        return workers.apply(step_in_child, [os.getpid()])

@mcbench.solver("pooled")
def pooled(problem, *, pool: str):
    yield from damped.solve(problem, step=step_from(pool))
"""


@pytest.mark.slow
def test_partials_and_process_pools_run_and_an_edit_runs_them_again(cli):
    partial = (
        "import functools, mcbench, damped, helpers\n"
        "mcbench.solver('curried')(functools.partial(damped.solve, step=helpers.step * {}))"
    )
    pools = ["futures", "fork" if hasattr(os, "fork") else "spawn"]
    pools += ["joblib"] * bool(importlib.util.find_spec("joblib"))
    solvers = f"solvers: [curried, {{name: pooled, pool: {pools}}}]"
    write({"s.yaml": f"{STUDY}plugins: [old/m.py, new/m.py]\n{solvers}"})
    write({"old/damped.py": DAMPED, "old/helpers.py": "step = 0.25", "old/m.py": partial.format(1)})
    write({"new/damped.py": DAMPED, "new/helpers.py": "step = 1.0", "new/m.py": POOLED})

    def iterations(reused):
        status, output = cli("run", "s.yaml")
        assert status == 0 and f"({reused} reused" in output, output
        runs = mcbench.load_results("results/s").runs
        assert set(runs.status) == {"reached"}
        return list(runs.iterations)

    slow, *pooled = iterations(reused=0)
    assert len(set(pooled)) == 1 and slow > 2 * pooled[0]
    write({"old/m.py": partial.format(4)})
    assert iterations(reused=len(pools)) == [pooled[0], *pooled]
