"""Random files come back as written, or are refused. Most are small, and so hard to guess."""

import csv
import random
import warnings

import numpy as np
import pytest

import mcbench
from mcbench import InputError

SEEDS = range(3)
ALPHABET = 'abXé07 ,;"|-.#'


def label(rng):
    letters = rng.sample(ALPHABET, rng.randint(1, 5))
    return "".join(rng.choices(letters, k=rng.randint(1, 5))).strip() or label(rng)


def value(rng):
    return float(rng.choice([0, rng.randint(-2000, 2000), round(rng.uniform(-1e6, 1e6), 3)]))


def size(rng, most):
    return min(rng.randint(1, most), rng.randint(1, most))


def comes_back(file, rng, rows, written):
    """Save the rows in a random dialect. Say whether they were read, and fail if wrongly."""
    delimiter, decimal = rng.choice([",.", "\t.", ";,", ";.", "|."])
    encoding = rng.choice(["utf-8", "utf-16"])
    with file.open("w", encoding=encoding, newline="") as stream:
        csv.writer(stream, delimiter=delimiter).writerows(
            [repr(c).replace(".", decimal) if isinstance(c, float) else c for c in row]
            for row in rows
        )
    try:
        with warnings.catch_warnings():  # -99 and the like come back too, with a due warning
            warnings.filterwarnings("ignore", "x: -99[9.]* was read as a", mcbench.FitWarning)
            triplets = mcbench.read(file).triplets()
    except InputError:
        return False
    found = {(str(i), str(j)): v for i, j, v in zip(*triplets, strict=True)}
    assert found == written, file.read_text(encoding)
    return True


@pytest.mark.parametrize("seed", SEEDS)
def test_triplets_come_back_or_are_refused(tmp_path, seed):
    rng, read = random.Random(seed), 0
    for _ in range(300):
        written = {(label(rng), label(rng)): value(rng) for _ in range(size(rng, 12))}
        rows = [["user", "item", "rating"], *([*cell, v] for cell, v in written.items())]
        read += comes_back(tmp_path / "x", rng, rows, written)
    assert read > 240


@pytest.mark.parametrize("seed", SEEDS)
def test_tables_come_back_or_are_refused(tmp_path, seed):
    rng, read = random.Random(seed), 0
    for _ in range(300):
        names = [f"v{k}" for k in range(size(rng, 6))]
        labels = dict.fromkeys(label(rng) for _ in range(size(rng, 6)))
        rows = [
            [row, *(rng.choice([value(rng), value(rng), "", "NA"]) for _ in names)]
            for row in labels
        ]
        written = {
            (row[0], name): cell
            for row in rows
            for name, cell in zip(names, row[1:], strict=True)
            if isinstance(cell, float)
        }
        read += comes_back(tmp_path / "x", rng, [["", *names], *rows], written)
    assert read > 210


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.filterwarnings("ignore::mcbench.FitWarning")
def test_no_bytes_give_a_traceback(tmp_path, seed):
    rng, file = random.Random(seed), tmp_path / "x"
    for _ in range(600):
        letters = rng.sample('01.,;\t "\n\r:#ae-', rng.randint(1, 15))
        text = "".join(rng.choices(letters, k=size(rng, 40)))
        file.write_bytes(text.encode() if rng.random() < 0.8 else rng.randbytes(size(rng, 30)))
        try:
            assert np.isfinite(mcbench.read(file).triplets()[2]).all()
        except InputError as error:
            assert str(file) in str(error)
