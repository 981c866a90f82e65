name: paper-path
description: >-
  hardImpute over ranks against softImpute-ALS over λ, with warm starts and the paper's
  threshold of 0.001. It takes Netflix if that is in MCBENCH_DATA, and otherwise MovieLens 100K.
reference: none
stop: {change: 1e-3, seconds: 600}
problems:
  - label: Netflix, softImpute-ALS
    dataset: netflix
    <<: &soft {center: both, path: true, rank: 100, solvers: [softimpute-als]}
    lam: [800, 600, 450, 350, 280, 220, 180, 150, 120, 100]
    otherwise:
      label: MovieLens 100K, softImpute-ALS
      dataset: &u1 {name: movielens, size: 100k, split: u1}
      <<: *soft
      lam: &lams [36, 30, 26, 22, 19, 17, 15, 13, 11, 9]
      otherwise:
        label: MovieLens 100K shape, softImpute-ALS
        dataset: ratings
        holdout: 0.2
        <<: *soft
        lam: *lams
  - label: Netflix, hardImpute
    dataset: netflix
    <<: &hard {center: both, path: true, lam: 0, solvers: [hardimpute]}
    rank: [1, 2, 4, 7, 10, 15, 20, 30, 45, 60]
    otherwise:
      label: MovieLens 100K, hardImpute
      dataset: *u1
      <<: *hard
      rank: &ranks [1, 2, 3, 4, 6, 8, 11, 15]
      otherwise:
        label: MovieLens 100K shape, hardImpute
        dataset: ratings
        holdout: 0.2
        <<: *hard
        rank: *ranks
