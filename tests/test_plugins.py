import hashlib
import http.server
import os
import socket
import threading
import zipfile
from pathlib import Path

import numpy as np
import pytest
from conftest import python

import mcbench
from mcbench import InputError, load_dataset, registry
from mcbench.plugin import DataUnavailableError
from mcbench.study.contracts import contracts_for

CONTRACTS = [
    pytest.param(plugin, contract, id=f"{plugin.name}-{contract.__name__}")
    for plugin in [*registry.solvers.all(), *registry.datasets.all()]
    for contract in contracts_for(plugin)
]


def write_movielens(folder, size="100k"):
    """Write a few invented ratings in the layout of a release."""
    name, text = {
        "100k": ("ml-100k/u.data", "1\t5\t3\t881250949\n2\t5\t4\t881250950\n"),
        "1m": ("ml-1m/ratings.dat", "1::5::3::978300760\n2::5::4::978300761\n"),
        "10m": ("ml-10M100K/ratings.dat", "1::5::3::838985046\n2::5::4.0::838985047\n"),
        "20m": ("ml-20m/ratings.csv", "userId,movieId,rating,timestamp\n1,5,3.0,1\n2,5,4.0,2\n"),
        "25m": ("ml-25m/ratings.csv", "userId,movieId,rating,timestamp\n1,5,3.0,1\n2,5,4.0,2\n"),
    }[size]
    folder.mkdir(exist_ok=True)
    with zipfile.ZipFile(folder / f"ml-{size}.zip", "w") as archive:
        archive.writestr(name, text)
    return folder / f"ml-{size}.zip"


def write_netflix(folder, layout="combined"):
    blocks = ["1:\n10,3,2005-09-06\n2649429,5,2005-05-13\n", "2:\r\n10,4,2005-09-05\r\n"]
    (folder / "training_set").mkdir(parents=True)
    if layout == "combined":
        (folder / "combined_data_1.txt").write_text("".join(blocks))
    for k, block in enumerate(blocks if layout == "per movie" else [], 1):
        (folder / f"training_set/mv_{k:07}.txt").write_text(block)
    (folder / "probe.txt").write_text("1:\n10\n")


def entries(x):
    return np.column_stack(x.triplets()).tolist()


@pytest.fixture
def data_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MCBENCH_DATA", str(tmp_path / "data"))
    return tmp_path / "data"


@pytest.mark.parametrize(("plugin", "contract"), CONTRACTS)
def test_contract(plugin, contract, data_folder):
    if reason := plugin.obstacle():
        pytest.skip(reason)
    write_movielens(data_folder)
    write_netflix(data_folder / "netflix")
    contract(plugin)


def test_every_built_in_plugin_imports():
    assert not registry.solvers.broken and not registry.datasets.broken


def test_check_finds_what_is_wrong(cli):
    assert cli("new", "solver", "my-method")[0] == 0
    assert cli("check", "my_method.py")[0] == 0
    text = Path("my_method.py").read_text().replace("my-method", "careless")
    Path("careless.py").write_text(
        text.replace(
            "a, b = problem.start", "a, b = problem.start; a = a * np.random.default_rng().random()"
        )
    )
    status, output = cli("check", "careless.py")
    assert status == 1 and "FAILED   careless repeats with the same seed" in output


@pytest.mark.parametrize(
    ("old", "new", "failure"),
    [
        (
            "problem.matrix, problem.lam",
            "problem.matrix, problem.lam / 2",
            "approaches the optimum",
        ),
        (
            "problem.matrix, problem.lam",
            "problem.matrix, problem.lam * 2",
            "approaches the optimum",
        ),
        (
            "a, b = problem.start",
            "a, b = (problem.rng.random(f.shape) for f in problem.start)",
            "warm start",
        ),
        ("a.T @ a", "a @ a", "my_method.py, line 15"),
    ],
)
def test_check_finds_a_slip(cli, old, new, failure):
    cli("new", "solver", "my-method")
    Path("my_method.py").write_text(Path("my_method.py").read_text().replace(old, new))
    status, output = cli("check", "my_method.py")
    assert status == 1 and any(failure in line for line in output.splitlines() if "FAILED" in line)


def test_entry_points_are_found_and_a_broken_one_is_skipped(tmp_path):
    (tmp_path / "extra-1.dist-info").mkdir()
    (tmp_path / "extra-1.dist-info/METADATA").write_text("Name: extra\nVersion: 1\n")
    (tmp_path / "extra-1.dist-info/entry_points.txt").write_text(
        "[mcbench.solvers]\na = sound\nb = unsound\n"
    )
    (tmp_path / "sound.py").write_text(
        "import mcbench\n@mcbench.solver('sound')\ndef f(problem): yield problem.start"
    )
    (tmp_path / "unsound.py").write_text("import absent_module")
    output = python(
        "from mcbench.cli import main; main()",
        "list",
        env={**os.environ, "PYTHONPATH": str(tmp_path)},
    )
    assert "sound " in output and "No module named 'absent_module'" in output


def test_a_name_cannot_be_taken_twice():
    with pytest.raises(InputError, match="taken"):
        mcbench.solver("Soft.Impute")(lambda problem: None)


def test_an_option_cannot_take_a_key_of_studies():
    with pytest.raises(InputError, match="'dtype', which is a key"):
        mcbench.solver("typed")(lambda problem, dtype="float64": None)


def test_a_requirement_that_raises_is_a_reason_to_skip():
    mcbench.solver("needy", requires=lambda: __import__("absent_module"))(lambda problem: None)
    assert "No module named 'absent_module'" in registry.solvers.get("needy").obstacle()


def test_gaussian_needs_no_dense_mask():
    x = load_dataset("gaussian", rows=10**6, cols=10**6, true_rank=2, missing=1 - 1e-7, noise=1)
    assert (x.shape, x.nnz) == ((10**6, 10**6), 10**5)
    assert np.var(x.triplets()[2]) == pytest.approx(3, rel=0.05)


def test_ratings_are_stars_with_skewed_counts():
    x = load_dataset("ratings")
    rows, cols, stars = x.triplets()
    assert (x.shape, x.nnz, set(stars)) == ((943, 1682), 10**5, {1, 2, 3, 4, 5})
    assert all(np.bincount(side).max() > 5 * np.median(np.bincount(side)) for side in (rows, cols))


@pytest.mark.parametrize("size", ["100k", "1m", "10m", "20m", "25m"])
def test_movielens_from_a_zip_or_a_folder(tmp_path, size):
    archive = write_movielens(tmp_path / "zipped", size)
    with zipfile.ZipFile(archive) as opened:
        inner = Path(opened.extract(opened.namelist()[0], tmp_path / "unzipped")).parent
    for path in (archive, archive.parent, inner, inner.parent):
        assert entries(load_dataset("movielens", size=size, path=path)) == [[1, 5, 3], [2, 5, 4]]


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A local server, whose folders answer in different ways for one invented archive."""
    whole = write_movielens(tmp_path / "served", "1m").read_bytes()
    other = write_movielens(tmp_path / "served", "10m").read_bytes()
    answers = {
        "whole": (whole, len(whole)),
        "dropped": (whole[:50], len(whole)),
        "cut": (whole[:50], 50),
        "wrong": (other, len(other)),
        "page": (b"<html>Sign in</html>", 20),
    }

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            if (kind := self.path.split("/")[1]) not in answers:
                return self.send_error(404)
            self.send_response(200)
            self.send_header("Content-Length", str(answers[kind][1]))
            self.end_headers()
            self.wfile.write(answers[kind][0])

    checksums = registry.datasets.get("movielens").function.__globals__["CHECKSUMS"]
    monkeypatch.setitem(checksums, "1m", f"sha256:{hashlib.sha256(whole).hexdigest()}")
    monkeypatch.setitem(checksums, "10m", f"md5:{hashlib.md5(whole).hexdigest()}")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize("size", ["1m", "10m"])
def test_movielens_is_downloaded_once_and_checked(mirror, data_folder, size):
    for kind, reason in {
        "dropped": "transfer was cut short",
        "cut": "50 bytes that came are cut short",
        "wrong": "another archive: their (sha256|md5) checksum is",
        "page": "no zip archive",
        "absent": "404 .*Not Found",
    }.items():
        with pytest.raises(DataUnavailableError, match=f"cannot download .*{reason}"):
            load_dataset("movielens", size=size, url=f"{mirror}/{kind}")
        assert not list(data_folder.iterdir())
    for kind in ("whole", "absent"):
        x = load_dataset("movielens", size=size, url=f"{mirror}/{kind}")
        assert entries(x) == [[1, 5, 3], [2, 5, 4]]
    assert [file.name for file in data_folder.iterdir()] == [f"ml-{size}.zip"]


def test_a_study_says_why_a_download_failed(cli, mirror, data_folder):
    mcbench.dataset("absent", requires=lambda: "not here")(lambda: None)
    Path("s.yaml").write_text(
        f"solvers: als\nproblems:\n  dataset: {{name: movielens, url: '{mirror}/whole'}}\n"
        "  lam: 1\n  rank: 2\n  otherwise: {dataset: absent, lam: 1, rank: 2}"
    )
    output = cli("run", "s.yaml")[1]
    assert "was replaced by absent: cannot download" in output and "not 50d2a982c669" in output


def test_movielens_without_a_network_says_where_to_put_the_file(data_folder):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(DataUnavailableError, match=r"refused.*put it at .*data.ml-100k\.zip"):
            load_dataset("movielens", url=f"http://127.0.0.1:{deaf.getsockname()[1]}")


@pytest.mark.parametrize("layout", ["combined", "per movie"])
def test_netflix_holds_out_the_probe_set(tmp_path, layout):
    write_netflix(tmp_path, layout)
    train, test = load_dataset("netflix", path=tmp_path)
    assert (entries(train), entries(test)) == ([[10, 2, 4], [2649429, 1, 5]], [[10, 1, 3]])
    (tmp_path / "probe.txt").write_text("3:\n10\n")
    with pytest.raises(InputError, match="1 probe pairs have no rating"):
        load_dataset("netflix", path=tmp_path)


@pytest.mark.parametrize("name", ["sgd", "R3MC", "scaled_asd"])
def test_a_plugin_keeps_its_name_when_a_later_built_in_takes_it(name):
    own = mcbench.solver(name)(lambda problem: iter([problem.start]))
    assert registry.solvers.get(name).function is own


def test_an_installed_plugin_keeps_its_name_too(tmp_path):
    info = tmp_path / "theirs-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: theirs\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[mcbench.solvers]\nsgd = theirs\n")
    (tmp_path / "theirs.py").write_text("import mcbench\nmcbench.solver('sgd')(lambda problem: 0)")
    code = "from mcbench import registry; print(registry.solvers.get('sgd').file.name)"
    assert python(code, env={**os.environ, "PYTHONPATH": str(tmp_path)}) == "theirs.py\n"


def test_a_plugins_own_option_called_grow_stays_its_own():
    given = []

    @mcbench.solver("growing")
    def growing(problem, *, grow: float = 1.0):
        given.append((grow, problem.rank))
        yield problem.start

    mcbench.complete([[1.0, 2], [3, 5]], 0, 2, "growing", options={"grow": 1.5}, tol=0)
    assert given == [(1.5, 2)]
