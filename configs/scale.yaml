name: scale
description: >-
  Whole calls on ten million simulated ratings, against the peers. R's budgets are set by hand,
  since each of its iterations takes seconds.
timing: calls
threads: 2
stop: {suboptimality: 1e-4, seconds: 900}
problems:
  - label: 10M ratings
    dataset: {name: ratings, preset: movielens-10m}
    center: both
    lam: 108
    rank: 48
    solvers:
      - accelerated-als
      - {name: cmfrec, max_cg_steps: [1, 3], budgets: [16, 32, 64, 128]}
      - {name: r-softimpute, budgets: [60]}
  - label: 10M ratings, zero-filled
    dataset: {name: ratings, preset: movielens-10m}
    solves: svd
    rank: 50
    stop: {value_error: 1e-4, seconds: 60}
    solvers:
      - svd-als
      - {name: scipy-svds, method: [arpack, propack], budgets: [1, 2, 4, 7, 10, 14]}
      - {name: randomized-svd, oversamples: 50, budgets: [6, 12, 24]}
