name: scale
description: >-
  Whole calls on ten million simulated ratings, against the peers. R is timed on a few iterations
  only; softimpute-als, the same algorithm, shows how many it would need.
timing: calls
threads: 2
reference: uncertified
stop: {suboptimality: 1e-4, seconds: 100}
problems:
  - label: 10M ratings
    dataset: {name: ratings, preset: movielens-10m}
    center: both
    lam: 108
    rank: 48
    solvers:
      - accelerated-als
      - {name: cmfrec, max_cg_steps: [1, 3], budgets: [12, 30, 70]}
      - {name: softimpute-als, budgets: [40, 100, 200]}
      - {name: r-softimpute, budgets: [1, 5]}
  - label: 10M ratings, zero-filled
    dataset: {name: ratings, preset: movielens-10m}
    solves: svd
    rank: 50
    stop: {value_error: 1e-4, seconds: 60}
    solvers:
      - {name: svd-als, budgets: [10, 12, 14, 16, 20]}
      - {name: scipy-svds, method: [arpack, propack], budgets: [1, 3, 7]}
      - {name: randomized-svd, oversamples: 50, budgets: [8, 16]}
