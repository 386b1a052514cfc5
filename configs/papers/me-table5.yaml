title: "Sine model: up-and-out call, weighting against rejection"
source: "Chen and Huang, Brownian meanders, importance sampling and unbiased simulation of diffusion extremes, Table 5"
seed: 17
misprints:
  - >-
    In section 3.1 the end point has no division inside the logarithm, the last term of (5) has the wrong
    sign, and Lemma A.1 is garbled; we use the series of the localization paper.
notes:
  - >-
    The paper's figure is its benchmark, a simulation with standard error 0.00006.
full_note: >-
  The paper gives times and not sizes, so these are ours. Its benchmark of 2e12 Euler steps is not repeated;
  the PDE takes its place.
cases:
  - config:
      model: {type: sine, x0: 0.5}
      horizon: 2
      estimates:
        call: max(x - 0.5, 0) * stays_below(2)
    printed: 0.07593
    series:
      - algorithm: poisson_kernel
        samples: [4096, 16384, 65536]
        trials: 10
        slope: -1/2
        full: {samples: [65536, 262144, 1048576]}
      - algorithm: {name: poisson_kernel, stratify: true}
        samples: [4096, 16384, 65536]
        label: stratified
        trials: 10
        full: {samples: [65536, 262144, 1048576]}
      - algorithm: ea1
        samples: [4096, 16384, 65536]
        trials: 10
        slope: -1/2
        full: {samples: [65536, 262144, 1048576]}
