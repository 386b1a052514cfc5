title: "Double well: densities at T = 0.5"
source: "Chen and Huang, Localization and exact simulation of Brownian motion driven stochastic differential equations, Figure 5"
seed: 8
full_note: >-
  The paper does not print Euler's step counts, so these are ours.
cases:
  - label: "from 0"
    config:
      model: {type: double_well, x0: 0}
      horizon: 0.5
      estimates:
        second_moment: x**2
    series:
      - algorithm: localization
        samples: 5e5
        full: {samples: 1e6}
      - algorithm: euler
        samples: 5e5
        vary: {steps: [1, 5, 25]}
        full: {samples: 1e6}
  - label: "from 0.5"
    config:
      model: {type: double_well, x0: 0.5}
      horizon: 0.5
      estimates:
        second_moment: x**2
    series:
      - algorithm: localization
        samples: 5e5
        full: {samples: 1e6}
      - algorithm: euler
        samples: 5e5
        vary: {steps: [1, 5, 25]}
        full: {samples: 1e6}
