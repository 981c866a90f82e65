name: field
description: >-
  Eleven published solvers beside the default, on the same kernels: the nuclear-norm problem, and
  exact recovery as the condition number rises, with a fixed and with a growing rank.
threads: 1
stop: {suboptimality: 1e-4, seconds: 5}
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
  # The next three are unlike the problems on which the default's constants were chosen.
  - {label: Personality items, dataset: bfi, center: columns, lam: 60, rank: 25}  # extra `data`
  - label: 4000 × 100
    dataset:
      {name: low-rank, rows: 4000, cols: 100, true_rank: 12, condition: 30, oversampling: 3, noise: 0.1}
    lam: 5
    rank: 24
  - label: 600 × 500
    dataset: {name: gaussian, rows: 600, cols: 500, true_rank: 10, missing: 0.8, noise: 0.01}
    lam: 0.5
    rank: 24
  - label: Recovery at 1000 × 1000
    solves: recovery
    dataset: {name: low-rank, rows: 1000, cols: 1000, oversampling: 4, condition: [1, 100, 1e5]}
    instances: 3
    stop: {error: 1e-8, iterations: 1000, seconds: 3}
    solvers: &fixed-rank
      - accelerated-als
      - scaled-asd
      - {name: scaled-asd, grow: true}
      - scaled-gd
      - {name: scaled-gd, grow: true}
      - lmafit
      - {name: lmafit, grow: true}
      - riemannian-cg
      - {name: riemannian-cg, grow: true}
      - r3mc
      - {name: r3mc, grow: true}
      - gauss-newton
      - {name: gauss-newton, grow: true}
      - matrix-irls
      - {name: matrix-irls, grow: true}
  - label: Recovery from few entries
    solves: recovery
    dataset: {name: low-rank, rows: 1000, cols: 1000, oversampling: 2.5, condition: 1e5}
    instances: 3
    stop: {error: 1e-8, iterations: 2000, seconds: 3}
    solvers: *fixed-rank
  - label: Recovery at 2000 × 200
    solves: recovery
    dataset: {name: low-rank, rows: 2000, cols: 200, true_rank: 8, oversampling: 3, condition: 1000}
    instances: 3
    stop: {error: 1e-8, iterations: 2000, seconds: 3}
    solvers: *fixed-rank
  - label: Recovery at 200 × 200
    solves: recovery
    dataset:
      name: low-rank
      rows: 200
      cols: 200
      condition: [1, 100, 1e5]
      oversampling: [1.5, 2, 3, 5]
    instances: 3
    stop: {error: 1e-8, iterations: 2000, seconds: 1}
    solvers: *fixed-rank
solvers: [accelerated-als, softimpute-als, ais-impute, bm-global, ccd, sgd]
