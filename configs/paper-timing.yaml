name: paper-timing
description: >-
  The four panels of the paper's timing figure. The paper gives no noise level; 0.2 is that of
  its R package's examples. softimpute takes 1 or 5 rounds of subspace iteration for each SVD.
repeats: 3
stop: {suboptimality: 1e-4, seconds: 20}
problems:
  - label: 300 × 200
    dataset: {name: gaussian, rows: 300, cols: 200, true_rank: 50, missing: 0.7, noise: 0.2}
    lam: 120
    rank: 25
  - label: 800 × 600
    dataset: {name: gaussian, rows: 800, cols: 600, true_rank: 100, missing: 0.9, noise: 0.2}
    lam: 140
    rank: 50
  - label: 1200 × 900
    dataset: {name: gaussian, rows: 1200, cols: 900, true_rank: 100, missing: 0.8, noise: 0.2}
    lam: 300
    rank: 50
  - label: MovieLens 100K
    dataset: {name: movielens, size: 100k}
    center: both
    lam: 20
    rank: 40
    otherwise:
      label: MovieLens 100K shape
      dataset: {name: ratings, preset: movielens-100k}
      center: both
      lam: 20
      rank: 40
solvers:
  - als
  - {name: softimpute, rounds: [1, 5]}
  - softimpute-als
  - accelerated-als
