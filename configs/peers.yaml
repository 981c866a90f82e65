name: peers
description: >-
  Whole calls against R softImpute and cmfrec: on the paper's four problems, at the λ that held-out
  entries choose, and on a dense table. A peer's time leaves out start-up, data transfer and our
  final SVD.
timing: calls
repeats: 2
threads: 2
stop: {suboptimality: 1e-4, seconds: 60}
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
      dataset: ratings
      center: both
      lam: 20
      rank: 40
  # The last two have the λ and the rank that `complete` chooses for them.
  - label: MovieLens 100K at the chosen λ
    dataset: {name: movielens, size: 100k}
    center: both
    lam: 14.1
    rank: 96
    otherwise:
      label: MovieLens 100K shape at the chosen λ
      dataset: ratings
      center: both
      lam: 14.1
      rank: 96
  - label: 4000 × 1000 table
    dataset:
      {name: gaussian, rows: 4000, cols: 1000, true_rank: 60, decay: 0.7, missing: 0.1, noise: 0.5}
    lam: 6.9
    rank: 60
    solvers:
      - accelerated-als
      - {name: cmfrec, label: cmfrec with Cholesky, use_cg: false, dense: true, budgets: &few [2, 4, 8, 16, 32, 64, 128]}
      - {name: cmfrec, max_cg_steps: [1, 2], dense: [false, true], budgets: *few}
      - {name: r-softimpute, type: als, dense: true, blas_threads: [1, 2], budgets: *few}
      - {name: r-softimpute, type: svd, dense: true, blas_threads: 2, budgets: [2, 4, 8]}
solvers:
  - accelerated-als
  - {name: cmfrec, max_cg_steps: [1, 2], budgets: [5, 15, 30, 60, 110, 180, 300]}
  - {name: r-softimpute, type: als, budgets: [10, 35, 90, 160, 260]}
  - {name: r-softimpute, type: svd, budgets: [2, 5, 12, 28, 55, 110]}
