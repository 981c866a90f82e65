name: quickstart
description: The paper's solvers and accelerated-als, on one simulation and one real data set.
repeats: 3
stop: {suboptimality: 1e-6, seconds: 3}
problems:
  - label: Gaussian 300 × 200
    dataset: {name: gaussian, rows: 300, cols: 200, true_rank: 50, missing: 0.7, noise: 0.2}
    lam: 120
    rank: 25
  - label: InstEval lecture ratings
    dataset: insteval  # needs the extra `data`, and is skipped without it
    center: both
    holdout: 0.2
    lam: 23
    rank: 48
solvers: [als, softimpute, softimpute-als, accelerated-als]
