name: recovery
description: Exact recovery of a random 300 × 300 matrix of rank 5, as the sampling thins.
instances: 6
threads: 1
stop: {error: 1e-8, seconds: 1}
problems:
  - solves: recovery
    label: Rank 5, 300 × 300
    dataset:
      name: low-rank
      rows: 300
      cols: 300
      true_rank: 5
      condition: [1, 10, 100]
      oversampling: [1.5, 2, 3, 4, 6]
solvers: [accelerated-als, als, scaled-asd, gauss-newton]
