name: spark
description: >-
  The paper's table of Spark iteration times at rank 5, as far as one machine allows: its first
  row, and the same shape with ten million entries in place of a billion.
backend: spark
spark: {master: "local-cluster[2,1,1024]"}
reference: none
stop: {iterations: 8, seconds: 120}
problems:
  - label: 10⁶ × 10⁶
    dataset: {name: gaussian, rows: 1000000, cols: 1000000, true_rank: 5, missing: [0.999999, 0.99999]}
    lam: 1
    rank: 5
solvers: [softimpute-als, accelerated-als]
