"""GroupLens's MovieLens data. Its terms forbid redistribution, so it is never bundled."""

import tempfile
import zipfile
from pathlib import Path, PurePosixPath
from typing import Literal

import mcbench
from mcbench.plugin import DataUnavailableError, data_folder

# The folder inside each archive, and its file of all ratings.
RELEASES = {
    "100k": ("ml-100k", "u.data"),
    "1m": ("ml-1m", "ratings.dat"),
    "10m": ("ml-10M100K", "ratings.dat"),
    "20m": ("ml-20m", "ratings.csv"),
    "25m": ("ml-25m", "ratings.csv"),
}
CONNECT_SECONDS, READ_SECONDS = 5, 30


@mcbench.dataset(
    "movielens",
    credit="MovieLens, by GroupLens (Harper and Konstan, The MovieLens Datasets, ACM TiiS, 2015)",
)
def movielens(
    *,
    size: Literal["100k", "1m", "10m", "20m", "25m"] = "100k",
    split: str | None = None,
    path: Path | None = None,
    download: bool = True,
    url: str = "https://files.grouplens.org/datasets/movielens",
) -> mcbench.Incomplete | tuple[mcbench.Incomplete, mcbench.Incomplete]:
    """MovieLens ratings, from a local folder or zip, or downloaded once.

    100K has the splits u1 to u5, ua and ub. 10M has r1 to r5, ra and rb, once its own
    split_ratings.sh has been run.
    """
    size_key = size.lower()
    if size_key not in RELEASES:
        raise mcbench.InputError(f"unknown size {size!r}; valid: {', '.join(RELEASES)}")
    folder, everything = RELEASES[size_key]
    names = [everything]
    if split is not None:
        prefix, train = {"100k": ("u", "base"), "10m": ("r", "train")}.get(size_key, ("", ""))
        valid = [prefix + suffix for suffix in "12345ab" if prefix]
        if split not in valid:
            raise mcbench.InputError(
                f"MovieLens {size} has no split {split!r}; use {', '.join([*valid, 'holdout'])}"
            )
        names = [f"{split}.{train}", f"{split}.test"]
    root, archive = Path(path).expanduser() if path else data_folder(), f"ml-{size_key}.zip"
    places = [root / folder, root / f"ml-{size_key}", root / archive, *([root] if path else [])]
    source = next((p for p in places if p.is_file() or (p / names[0]).is_file()), None)
    if source is None:
        if path or not download:
            raise DataUnavailableError(f"{root} holds neither {archive} nor {folder}/{names[0]}")
        source = fetch(f"{url.rstrip('/')}/{archive}", root / archive)
    train_set, *test_set = (read(source, name) for name in names)
    return (train_set, test_set[0]) if test_set else train_set


def fetch(url: str, target: Path) -> Path:
    """Download the archive. No checksum is pinned; a zip checks its own contents as it is read."""
    import pooch

    def download(source: str, scratch: str, _: object) -> None:
        pooch.HTTPDownloader(timeout=(CONNECT_SECONDS, READ_SECONDS))(source, scratch, None)
        if not zipfile.is_zipfile(scratch):
            raise OSError("what came is no zip archive")

    try:
        return Path(pooch.retrieve(url, None, target.name, target.parent, downloader=download))
    except OSError as error:
        raise DataUnavailableError(
            f"cannot download {url} ({type(error).__name__}). Fetch it yourself and put it at "
            f"{target}, or set path"
        ) from None


def read(source: Path, name: str) -> mcbench.Incomplete:
    if source.is_dir():
        return mcbench.read(source / name, row=0, col=1, value=2)
    try:
        with zipfile.ZipFile(source) as archive, tempfile.TemporaryDirectory() as scratch:
            found = [item for item in archive.namelist() if PurePosixPath(item).name == name]
            if not found:
                raise DataUnavailableError(f"{source} holds no {name}")
            return read(Path(archive.extract(found[0], scratch)).parent, name)
    except zipfile.BadZipFile:
        raise mcbench.InputError(
            f"{source} is no sound zip; delete it and fetch it again"
        ) from None
