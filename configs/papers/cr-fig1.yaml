title: "Killed sine model: E[X(5); not killed]"
source: "Casella and Roberts (2008), Exact Monte Carlo simulation of killed diffusions, Figure 1"
seed: 5
misprints:
  - >-
    The terms p and q of section 2.4.2 are garbled; we use the series of Chen and Huang's Theorem 4.2.
  - >-
    In equation (3) the square root covers the step only.
notes:
  - >-
    The paper plots its values and prints none.
full_note: >-
  The paper's step counts appear only on the axes of its plots, so these are ours.
cases:
  - label: "(a) from 0, below 3"
    config:
      model: {type: sine, x0: 0}
      horizon: 5
      estimates:
        killed_mean: x * stays_below(3)
    series:
      - algorithm: ea1
        samples: 2e5
        full: {samples: 1e6}
      - algorithm: {name: ea1, estimator: rao_blackwell}
        samples: 2e5
        full: {samples: 1e6}
      - algorithm: euler
        samples: 1e5
        vary: {steps: [16, 64, 256]}
        full: {samples: 1e6}
      - algorithm: euler_bridge
        samples: 1e5
        vary: {steps: [16, 64, 256]}
        full: {samples: 1e6}
  - label: "(b) from 1.5, below 4.5"
    config:
      model: {type: sine, x0: 1.5}
      horizon: 5
      estimates:
        killed_mean: x * stays_below(4.5)
    series:
      - algorithm: ea1
        samples: 2e5
        full: {samples: 1e6}
      - algorithm: {name: ea1, estimator: rao_blackwell}
        samples: 2e5
        full: {samples: 1e6}
      - algorithm: euler
        samples: 1e5
        vary: {steps: [16, 64, 256]}
        full: {samples: 1e6}
      - algorithm: euler_bridge
        samples: 1e5
        vary: {steps: [16, 64, 256]}
        full: {samples: 1e6}
  - label: "(c) from 0, in (-3.5, 4.5)"
    config:
      model: {type: sine, x0: 0}
      horizon: 5
      estimates:
        killed_mean: x * stays_between(-3.5, 4.5)
    series:
      - algorithm: ea1
        samples: 2e5
        full: {samples: 1e6}
      - algorithm: {name: ea1, estimator: rao_blackwell}
        samples: 2e5
        full: {samples: 1e6}
      - algorithm: euler
        samples: 1e5
        vary: {steps: [16, 64, 256]}
        full: {samples: 1e6}
      - algorithm: euler_bridge
        samples: 1e5
        vary: {steps: [16, 64, 256]}
        full: {samples: 1e6}
  - label: "(d) from 2, in (1, 4.5)"
    config:
      model: {type: sine, x0: 2}
      horizon: 5
      estimates:
        killed_mean: x * stays_between(1, 4.5)
    series:
      - algorithm: ea1
        samples: 2e5
        full: {samples: 1e6}
      - algorithm: {name: ea1, estimator: rao_blackwell}
        samples: 2e5
        full: {samples: 1e6}
      - algorithm: euler
        samples: 1e5
        vary: {steps: [16, 64, 256]}
        full: {samples: 1e6}
      - algorithm: euler_bridge
        samples: 1e5
        vary: {steps: [16, 64, 256]}
        full: {samples: 1e6}
