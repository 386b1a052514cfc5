title: "Linear-drift CEV: densities"
source: "Chen and Huang, Localization and exact simulation of Brownian motion driven stochastic differential equations, Figure 9"
seed: 12
misprints:
  - >-
    The start is not printed; we take 0.1.
full_note: >-
  The paper does not print Euler's step counts, so these are ours.
cases:
  - label: "T = 1/12"
    config:
      model: {type: cev, x0: 0.1, a: 0.0074, b: 0.0876, sigma: 0.7791, gamma: 1.48}
      horizon: 1/12
      estimates:
        below_start: x < 0.1
    series:
      - algorithm: localization
        samples: 1e6
      - algorithm: euler
        samples: 1e6
        vary: {steps: [1, 5, 25]}
  - label: "T = 1"
    config:
      model: {type: cev, x0: 0.1, a: 0.0074, b: 0.0876, sigma: 0.7791, gamma: 1.48}
      horizon: 1
      estimates:
        below_start: x < 0.1
    series:
      - algorithm: localization
        samples: 1e6
      - algorithm: euler
        samples: 1e6
        vary: {steps: [1, 5, 25]}
