"""Random streams are independent, and a split can be split again."""

import itertools

import numpy as np
import pytest

import mcbench
from mcbench.streams import Stream, StudyPart, generator, study_seed


def cells(x):
    return set(zip(*x.triplets()[:2], strict=True))


def full(m, n):
    return mcbench.Incomplete.from_table(np.ones((m, n)))


def test_no_two_purposes_and_no_dataset_share_a_stream():
    generators = [generator(s, p, k) for s in range(4) for p in Stream for k in range(3)]
    generators += [np.random.default_rng(seed) for seed in range(100)]
    assert len({rng.random() for rng in generators}) == len(generators)
    seeds = [study_seed(*at) for at in itertools.product(range(3), range(3), StudyPart, range(3))]
    assert len({*seeds, *range(100)}) == len(seeds) + 100


@pytest.mark.parametrize("seed", range(3))
def test_a_solver_cannot_draw_the_datasets_factors_in_complete(seed):
    @mcbench.solver("guess")
    def guess(problem):
        yield mcbench.Factors(*(problem.rng.standard_normal((n, 3)) for n in problem.shape))

    x = mcbench.load_dataset("gaussian", rows=60, cols=40, true_rank=3, noise=0, seed=seed)
    assert (
        mcbench.complete(x, 0, 3, "guess", seed=seed).objective > np.sum(x.triplets()[2] ** 2) / 2
    )


@pytest.mark.parametrize("shares", [(0.2, 0.2, 0.2, 0.2), (0.1, 0.3, 0.05), (0.5, 0.55)])
@pytest.mark.parametrize("part", [0, 1])
@pytest.mark.parametrize("is_saved", [False, True])
def test_each_part_can_be_split_again(shares, part, is_saved):
    x = full(1000, 1000)
    for share in shares:
        parts = x.split(share)
        assert parts[0].nnz + parts[1].nnz == x.nnz
        assert abs(parts[1].nnz - share * x.nnz) < 4 * np.sqrt(x.nnz * share * (1 - share))
        x = mcbench.Incomplete.from_table(parts[part].to_scipy()) if is_saved else parts[part]


def test_a_second_split_of_few_entries_has_the_asked_share():
    held = total = 0
    for seed in range(200):
        train = full(8, 6).split(0.15, seed)[0]
        held, total = held + train.split(0.2, seed)[1].nnz, total + train.nnz
    assert held / total == pytest.approx(0.2, abs=0.015)


def test_a_seed_keeps_its_split():
    """Users hold models that were trained on a seed's split, whose test cells must stay unseen."""
    assert sorted(cells(full(5, 5).split(0.2)[1])) == [(1, 0), (2, 1), (4, 3)]
