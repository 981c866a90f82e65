name: field
description: >-
  Nine published solvers beside the default, on the same kernels: the nuclear-norm problem on the
  paper's four problems and on MovieLens ua, and exact recovery as the condition number rises.
threads: 1
stop: {suboptimality: 1e-4, seconds: 10}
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
  - label: MovieLens ua
    dataset: {name: movielens, size: 100k, split: ua}
    lam: 15
    rank: 80
    otherwise:
      label: MovieLens ua shape
      dataset: {name: ratings, preset: movielens-100k}
      holdout: 0.1
      lam: 15
      rank: 80
  - label: Recovery at 1000 × 1000
    solves: recovery
    dataset: {name: low-rank, rows: 1000, cols: 1000, oversampling: 4, condition: [1, 100, 1e5]}
    stop: {error: 1e-8, iterations: 2000, seconds: 5}
    solvers: &fixed-rank
      - accelerated-als
      - scaled-asd
      - scaled-gd
      - lmafit
      - riemannian-cg
      - gauss-newton
      - matrix-irls
  - label: Recovery at 200 × 200
    solves: recovery
    dataset:
      name: low-rank
      rows: 200
      cols: 200
      condition: [1, 100, 1e5]
      oversampling: [1.5, 2, 3, 5]
    instances: 3
    stop: {error: 1e-8, iterations: 2000, seconds: 2}
    solvers: *fixed-rank
solvers: [accelerated-als, softimpute-als, ais-impute, bm-global, ccd]
