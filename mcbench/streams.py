"""Every random stream of mcbench, so that no two purposes ever draw the same numbers.

A seed by itself belongs to datasets, since a user's is likely to call `default_rng(seed)`. Every
other purpose has a number here. The numbers never change, as a seed must keep giving the same
split, and a saved posterior the same draws.
"""

from enum import IntEnum, unique

import numpy as np


@unique
class Stream(IntEnum):
    """What a generator is for. Datasets have 0, and 256 and above."""

    HOLDOUT = 1  # `Incomplete.split`
    RANDOM_START = 2
    SPECTRAL_START = 3
    POSTERIOR_DRAWS = 4
    POSTERIOR_CHECK = 5  # the cells that the page of `mcbench impute` hides
    OWN_HOLDOUT = 6  # the entries on which a fit or a path chooses λ
    SOLVER = 7  # `problem.rng`
    PROBES = 8  # test vectors and sampled cells, which no seed changes
    SAMPLER = 9
    SAMPLER_PATTERNS = 10
    SAMPLER_HOLDOUT = 11
    SAMPLER_PATHS = 12
    SAMPLED_LINES = 13  # of a long matrix, on which a fit chooses λ and the rank


def generator(seed: int, stream: Stream, number: int = 0) -> np.random.Generator:
    """Return one of a purpose's generators. Different numbers give independent ones."""
    return np.random.default_rng([seed, stream, number])


def probes() -> np.random.Generator:
    return generator(0, Stream.PROBES)


def norm_probes() -> np.random.Generator:
    """Return the generator from which a spectral norm is sought.

    Every default λ is a multiple of a rough λ_max, so another stream would change users' results.
    A dataset may share this one without harm, since the search converges from almost any start.
    """
    return np.random.default_rng(0)


@unique
class StudyPart(IntEnum):
    """The parts of a study that take a seed, and make their own streams from it."""

    DATASET = 0
    HOLDOUT = 1
    VALIDATION = 2
    RUN = 3
    REFERENCE = 4


def study_seed(seed: int, instance: int, part: StudyPart, repeat: int = 0) -> int:
    """Return a part's seed. It is a hash, so it is unrelated to any that a config gives."""
    return int(np.random.SeedSequence([seed, instance, part, repeat]).generate_state(1)[0])
