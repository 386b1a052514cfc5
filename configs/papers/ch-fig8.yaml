title: "CIR over one week, against two schemes"
source: "Chen and Huang, Localization and exact simulation of Brownian motion driven stochastic differential equations, Figure 8"
seed: 11
misprints:
  - >-
    In the implicit Milstein step the Brownian increment belongs outside the root.
notes:
  - >-
    The paper's drift a - bx is kappa = b and theta = a/b.
  - >-
    Daily steps do not divide the week; we take five equal ones.
cases:
  - config:
      model: {type: cir, x0: 0.01, kappa: 0.01, theta: 0.8/0.01, sigma: 1}
      horizon: 1/52
      estimates:
        mean: x
    series:
      - algorithm: localization
        samples: 5e5
        full: {samples: 1e6}
      - algorithm: {name: euler, steps: 5}
        samples: 1e6
      - algorithm: {name: implicit_milstein, steps: 5}
        samples: 1e6
