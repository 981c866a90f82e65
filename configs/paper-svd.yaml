name: paper-svd
description: >-
  Does shrinkage speed up the soft SVD? The paper's algorithm, with no spare columns or shift, on
  zero-filled ratings. The 40th singular value is near 58, and the 10th near 99.
repeats: 3
stop: {suboptimality: 1e-6, seconds: 20}
problems:
  - label: MovieLens 100K
    dataset: {name: movielens, size: 100k}
    <<: &svd {solves: svd, lam: [0, 40, 55, 70, 95], rank: 40}
    otherwise:
      label: MovieLens 100K shape
      dataset: ratings
      <<: *svd
solvers:
  - {name: svd-als, extra: 0, shift: 0}
