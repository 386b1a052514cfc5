title: "OU: density and KS test"
source: "Chen and Huang, Localization and exact simulation of Brownian motion driven stochastic differential equations, Figure 4"
seed: 7
notes:
  - >-
    The paper's KS statistic is sqrt(n) times ours.
cases:
  - config:
      model: {type: ou, x0: 0, kappa: 1, theta: 0, sigma: 1}
      horizon: 1
      estimates:
        second_moment: x**2
    series:
      - algorithm: localization
        samples: 1e6
        printed: p 0.6486
      - algorithm: euler
        samples: 1e6
        vary: {steps: [1, 10, 50]}
