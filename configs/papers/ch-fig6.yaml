title: "CIR: density and KS test"
source: "Chen and Huang, Localization and exact simulation of Brownian motion driven stochastic differential equations, Figure 6"
seed: 9
notes:
  - >-
    The paper's drift a - bx is kappa = b and theta = a/b.
  - >-
    The paper's KS statistic is sqrt(n) times ours.
cases:
  - config:
      model: {type: cir, x0: 0.02, kappa: 0.25, theta: 0.07/0.25, sigma: 0.3}
      horizon: 1
      estimates:
        mean: x
    series:
      - algorithm: localization
        samples: 1e6
        printed: p 0.7516
      - algorithm: transition
        samples: 1e6
