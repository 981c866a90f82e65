"""GroupLens's MovieLens data. Its terms forbid redistribution, so it is never bundled."""

import http.client
import tempfile
import zipfile
import zlib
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
    "32m": ("ml-32m", "ratings.csv"),
}
# Of the archives, as other projects record them; the SHA-256 values are TensorFlow Datasets'.
CHECKSUMS = {
    "100k": "sha256:50d2a982c66986937beb9ffb3aa76efe955bf3d5c6b761f4e3a7cd717c6a3229",
    "1m": "sha256:a6898adb50b9ca05aa231689da44c217cb524e7ebd39d264c56e2832f2c54e20",
    "10m": "md5:ce571fd55effeba0271552578f2648bd",
    "20m": "sha256:96f243c338a8665f6bcc89c53edf6ee39162a846940de6b7c8c48aeada765ff3",
    "25m": "sha256:8b21cfb7eb1706b4ec0aac894368d90acf26ebdfb6aced3ebd4ad5bd1eb9c6aa",
    "32m": "md5:d472be332d4daa821edc399621853b57",
}
CONNECT_SECONDS, READ_SECONDS = 5, 30


@mcbench.dataset(
    "movielens",
    credit="MovieLens, by GroupLens (Harper and Konstan, The MovieLens Datasets, ACM TiiS, 2015)",
)
def movielens(
    *,
    size: Literal["100k", "1m", "10m", "20m", "25m", "32m"] = "100k",
    split: str | None = None,
    path: Path | None = None,
    download: bool = True,
    url: str = "https://files.grouplens.org/datasets/movielens",
) -> mcbench.Incomplete | tuple[mcbench.Incomplete, mcbench.Incomplete]:
    """MovieLens ratings, from a local folder or zip, or downloaded once.

    100K has the splits u1 to u5, ua and ub. 10M has r1 to r5, ra and rb, once its own
    split_ratings.sh has been run; its r1 to r5 hold out whole users, so prefer ra or rb.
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
        source = fetch(f"{url.rstrip('/')}/{archive}", root / archive, CHECKSUMS[size_key])
    train_set, *test_set = (read(source, name) for name in names)
    return (train_set, test_set[0]) if test_set else train_set


def fetch(url: str, target: Path, checksum: str) -> Path:
    """Download the archive, and keep it only if it has the checksum."""
    import pooch

    def download(source: str, scratch: str, _: object) -> None:
        pooch.HTTPDownloader(timeout=(CONNECT_SECONDS, READ_SECONDS))(source, scratch, None)
        algorithm, expected = checksum.split(":")
        if (found := pooch.file_hash(scratch, algorithm)) != expected:
            is_zip = zipfile.is_zipfile(scratch)
            what = "another archive" if is_zip else "cut short, or no zip archive"
            raise OSError(
                f"the {Path(scratch).stat().st_size:,} bytes that came are {what}: their "
                f"{algorithm} checksum is {found}, not {expected}"
            )

    try:
        return Path(pooch.retrieve(url, checksum, target.name, target.parent, downloader=download))
    except OSError as error:
        raise DataUnavailableError(
            f"cannot download {url} ({reason(error)}). Fetch it yourself and put it at "
            f"{target}, or set path"
        ) from None


def reason(error: BaseException) -> str:
    """Return the first cause, such as a lapsed certificate, which requests wraps many times."""
    while cause := error.__cause__ or (None if error.__suppress_context__ else error.__context__):
        error = cause
    if isinstance(error, http.client.IncompleteRead):
        return f"the transfer was cut short: {error!r}"
    return str(error) or type(error).__name__


def read(source: Path, name: str) -> mcbench.Incomplete:
    if source.is_dir():
        return mcbench.read(source / name, row=0, col=1, value=2)
    try:
        with zipfile.ZipFile(source) as archive, tempfile.TemporaryDirectory() as scratch:
            found = [item for item in archive.namelist() if PurePosixPath(item).name == name]
            if not found:
                raise DataUnavailableError(f"{source} holds no {name}")
            return read(Path(archive.extract(found[0], scratch)).parent, name)
    except (zipfile.BadZipFile, zlib.error, EOFError):
        raise mcbench.InputError(
            f"{source} is no sound zip; delete it and fetch it again"
        ) from None
