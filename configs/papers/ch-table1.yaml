title: "OU: RMSE of E[X(1)^2] against the work done"
source: "Chen and Huang, Localization and exact simulation of Brownian motion driven stochastic differential equations, Table 1"
seed: 6
notes:
  - >-
    The paper's RMSE is in brackets. Euler's steps follow the Duffie-Glynn rule.
  - >-
    Variate counts depend on the band, which the paper does not print, so they are reported and not judged.
cases:
  - config:
      model: {type: ou, x0: 0, kappa: 1, theta: 0, sigma: 1}
      horizon: 1
      estimates:
        second_moment: x**2
    series:
      - algorithm: localization
        samples: [65, 520, 4200, 33600]
        trials: 100
        slope: -1/2
        printed: [0.4594 (0.0632), 0.4334 (0.0274), 0.4349 (0.0097), 0.4324 (0.0031)]
      - algorithm: euler
        samples: [400, 1600, 6400, 25600]
        vary: {steps: [16, 32, 64, 128]}
        trials: 100
        slope: -1/3
        printed: [0.4571 (0.0408), 0.4434 (0.0173), 0.4359 (0.0095), 0.4353 (0.0040)]
