import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def missing(what, reason):
    """Skip for want of something, unless CI has said that it must be there."""
    if what in os.environ.get("MCBENCH_TEST_REQUIRES", "").split(","):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def ml100k():
    """The folder of MovieLens 100K, which may not be redistributed."""
    folder = Path(os.environ.get("MCBENCH_DATA") or ROOT.parent / "shared/data", "ml-100k")
    if not (folder / "u.data").is_file():
        missing(
            "movielens",
            "MovieLens 100K is not here; set MCBENCH_DATA to the folder that holds ml-100k",
        )
    return folder


def python(code, *arguments, **options):
    """Run code in a new process and return what it printed."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run the command in this process, in an empty folder; return its status and output."""
    import warnings

    from mcbench.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["mcbench", *map(str, arguments)])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as ended:
            warnings.simplefilter("always")
            main()
        captured = capsys.readouterr()
        return ended.value.code or 0, captured.out + captured.err

    return run


@pytest.fixture(autouse=True)
def forget_plugins():
    """Remove what a test has registered."""
    from mcbench import registry

    kinds = registry.solvers, registry.datasets, registry.metrics
    before = [(kind.all(), dict(kind._plugins))[1] for kind in kinds]
    yield
    for kind, plugins in zip(kinds, before, strict=True):
        kind._plugins = plugins
