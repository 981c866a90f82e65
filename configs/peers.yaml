name: peers
description: >-
  Whole calls on the paper's four problems, against R softImpute and cmfrec. A peer's time
  leaves out start-up, data transfer and our final SVD.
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
solvers:
  - accelerated-als
  - {name: cmfrec, max_cg_steps: [1, 2], budgets: [5, 15, 30, 60, 110, 180, 300]}
  - {name: r-softimpute, type: als, budgets: [10, 35, 90, 160, 260]}
  - {name: r-softimpute, type: svd, budgets: [2, 5, 12, 28, 55, 110]}
