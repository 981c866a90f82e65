"""The Netflix Prize data, from the user's own copy."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import mcbench
from mcbench.plugin import DataUnavailableError, data_folder

MOVIE_LINE = re.compile(rb"^(\d+):\s*$", re.MULTILINE)
KEY_BASE = 1 << 20  # above every movie id


@mcbench.dataset("netflix", credit="The Netflix Prize data set, by Netflix")
def netflix(
    *, path: Path | None = None, probe: bool = True
) -> mcbench.Incomplete | tuple[mcbench.Incomplete, mcbench.Incomplete]:
    """Customers by movies, from combined_data_*.txt or training_set/mv_*.txt.

    With `probe`, the pairs in probe.txt are taken out as the test set, as in the paper.
    """
    root = Path(path).expanduser() if path else data_folder() / "netflix"
    patterns = "combined_data_*.txt", "training_set/mv_*.txt", "mv_*.txt"
    files = next(filter(None, (sorted(root.glob(pattern)) for pattern in patterns)), None)
    if not files:
        raise DataUnavailableError(f"{root} holds none of {', '.join(patterns)}; set path")
    movies, (customers, stars) = read_blocks(files, fields=2)
    if not probe:
        return mcbench.Incomplete.from_triplets(customers, movies, stars)
    if not (root / "probe.txt").is_file():
        raise DataUnavailableError(f"{root} holds no probe.txt; add it, or set probe to false")
    probe_movies, (probe_customers,) = read_blocks([root / "probe.txt"], fields=1)
    wanted = np.unique(probe_customers.astype(np.int64) * KEY_BASE + probe_movies)
    keys = customers.astype(np.int64) * KEY_BASE + movies
    held = wanted.take(np.searchsorted(wanted, keys), mode="clip") == keys
    if (absent := len(wanted) - np.count_nonzero(held)) > 0:
        raise mcbench.InputError(f"{absent:,} probe pairs have no rating: {root} lacks some files")
    train, test = (
        mcbench.Incomplete.from_triplets(customers[part], movies[part], stars[part])
        for part in (~held, held)
    )
    return train, test


def read_blocks(files: list[Path], fields: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return each line's movie and its leading fields. A line "7:" opens movie 7's block."""
    blocks = [block for file in files for block in parse(file, fields)]
    movies = np.repeat([np.int32(movie) for movie, _ in blocks], [len(rows) for _, rows in blocks])
    return movies, list(np.concatenate([rows for _, rows in blocks]).T)


def parse(file: Path, fields: int) -> Iterator[tuple[int, np.ndarray]]:
    before, *parts = MOVIE_LINE.split(file.read_bytes().removeprefix(b"\xef\xbb\xbf"))
    if before.strip() or not parts:
        raise mcbench.InputError(f"{file} does not start with a movie id and a colon")
    for movie, lines in zip(parts[::2], map(bytes.split, parts[1::2]), strict=True):
        try:
            if lines:
                yield (
                    int(movie),
                    np.loadtxt(lines, np.int32, delimiter=",", usecols=range(fields), ndmin=2),
                )
        except ValueError as error:
            raise mcbench.InputError(f"{file}, under movie {int(movie)}: {error}") from None
