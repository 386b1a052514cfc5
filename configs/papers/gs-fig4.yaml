title: "JDCEV put: convergence under other parameters"
source: "Giesecke and Smelov, Exact sampling of jump-diffusions, Figure 4"
seed: 20
misprints:
  - >-
    Section 6.4 drops the 1/2 in phi.
notes:
  - >-
    The paper plots these and prints no figures. Only the named parameter changes, so beta = -0.5 keeps a =
    12.5.
full_note: >-
  The paper does not state the sizes behind this figure, so these are ours.
cases:
  - label: "x0 = 25"
    config:
      model: {type: jdcev, x0: 25, r: 0.05, a: 50/4, beta: -1, b: 0, c: 0.5}
      horizon: 1
      estimates:
        put: exp(-0.05*T) * max(5 - x, 0)
    series:
      - algorithm: localization
        samples: [625, 2500, 10000]
        trials: 30
        slope: -1/2
        full: {samples: [1e4, 4e4, 1.6e5]}
      - algorithm: euler
        samples: [625, 2500, 10000]
        vary: {steps: [25, 50, 100]}
        trials: 30
        full: {samples: [1e4, 4e4, 1.6e5], vary: {steps: [100, 200, 400]}}
  - label: "b = 0.2"
    config:
      model: {type: jdcev, x0: 50, r: 0.05, a: 50/4, beta: -1, b: 0.2, c: 0.5}
      horizon: 1
      estimates:
        put: exp(-0.05*T) * max(5 - x, 0)
    series:
      - algorithm: localization
        samples: [625, 2500, 10000]
        trials: 30
        slope: -1/2
        full: {samples: [1e4, 4e4, 1.6e5]}
      - algorithm: euler
        samples: [625, 2500, 10000]
        vary: {steps: [25, 50, 100]}
        trials: 30
        full: {samples: [1e4, 4e4, 1.6e5], vary: {steps: [100, 200, 400]}}
  - label: "c = 1"
    config:
      model: {type: jdcev, x0: 50, r: 0.05, a: 50/4, beta: -1, b: 0, c: 1}
      horizon: 1
      estimates:
        put: exp(-0.05*T) * max(5 - x, 0)
    series:
      - algorithm: localization
        samples: [625, 2500, 10000]
        trials: 30
        slope: -1/2
        full: {samples: [1e4, 4e4, 1.6e5]}
      - algorithm: euler
        samples: [625, 2500, 10000]
        vary: {steps: [25, 50, 100]}
        trials: 30
        full: {samples: [1e4, 4e4, 1.6e5], vary: {steps: [100, 200, 400]}}
  - label: "beta = -0.5"
    config:
      model: {type: jdcev, x0: 50, r: 0.05, a: 50/4, beta: -0.5, b: 0, c: 0.5}
      horizon: 1
      estimates:
        put: exp(-0.05*T) * max(5 - x, 0)
    series:
      - algorithm: localization
        samples: [625, 2500, 10000]
        trials: 30
        slope: -1/2
        full: {samples: [1e4, 4e4, 1.6e5]}
      - algorithm: euler
        samples: [625, 2500, 10000]
        vary: {steps: [25, 50, 100]}
        trials: 30
        full: {samples: [1e4, 4e4, 1.6e5], vary: {steps: [100, 200, 400]}}
