name: paper-large
description: >-
  ALS against softImpute-ALS at operating rank 100, on MovieLens 10M and Netflix if they are in
  MCBENCH_DATA, and otherwise on simulated ratings of their shapes. Needs 8 GB of memory.
reference: uncertified
problems:
  - label: MovieLens 10M
    dataset: {name: movielens, size: 10m, download: false}
    <<: &ten-million
      center: both
      rank: 100
      stop: {suboptimality: 1e-2, seconds: 15, reference_seconds: 8}
    lam: 50
    otherwise:
      label: MovieLens 10M shape
      dataset: {name: ratings, preset: movielens-10m}
      <<: *ten-million
      lam: 102
  - label: Netflix
    dataset: netflix
    <<: &hundred-million
      center: both
      rank: 100
      stop: {suboptimality: 1e-2, seconds: 45, reference_seconds: 30}
    lam: 100
    otherwise:
      label: Netflix shape
      dataset: {name: ratings, preset: netflix}
      <<: *hundred-million
      lam: 245
solvers: [als, softimpute-als, accelerated-als]
