title: "Variance times time against the Poisson rate"
source: "Chen and Huang, Brownian meanders, importance sampling and unbiased simulation of diffusion extremes, Figure 2"
seed: 18
misprints:
  - >-
    The parameters are those of Table 1, with its misprint corrected.
notes:
  - >-
    The paper plots the product and prints no figures. Ours is in the report's column
    variance_times_seconds.
full_note: >-
  The paper gives times and not sizes, so these are ours.
cases:
  - config:
      model: {type: ou, x0: 0.06, kappa: 0.261, theta: 0.0717, sigma: 0.02237}
      horizon: 1
      estimates:
        survival: stays_below(0.0717)
    series:
      - algorithm: poisson_kernel
        samples: 5e5
        vary: {rate: [0.01, 0.03, 0.1, 0.3, 1, 3, 10]}
        full: {samples: 5e6}
