title: "AJD: cap"
source: "Giesecke and Smelov, Exact sampling of jump-diffusions, Table 5"
seed: 24
misprints:
  - >-
    Equation (48) lacks the factor h on its drift, (46) has x for y, and the product in section 4.3 takes W
    at the arrival times, not Y.
notes:
  - >-
    The paper's discretisations I, II and III are euler, alfonsi1 and alfonsi2.
cases:
  - config:
      model:
        type: ajd
        x0: 0.0422
        kappa: 0.0117
        theta: 0.0422
        sigma: 0.013
        lambda0: 0.011
        lambda1: 0.1
        mark: {type: uniform, low: 0.0113, high: 0.0312}
      horizon: 3
      params: {K: 0.05}
      estimates:
        cap: discount(1) * max(x(1) - K, 0) + discount(2) * max(x(2) - K, 0) + discount * max(x - K, 0)
    series:
      - algorithm: localization
        samples: [1e4, 2e4, 4e4, 1e5, 5e5]
        printed: [0.001202, 0.001234, 0.001257, 0.001202, 0.001203]
      - algorithm: euler
        samples: [1e4, 2e4, 4e4, 1e5]
        vary: {steps: [100, 140, 200, 310]}
        printed: [0.001171, 0.001134, 0.001234, 0.001201]
        full:
          samples: [1e4, 2e4, 4e4, 1e5, 5e5]
          vary: {steps: [100, 140, 200, 310, 707]}
          printed: [0.001171, 0.001134, 0.001234, 0.001201, 0.001205]
      - algorithm: alfonsi1
        samples: [1e4, 2e4, 4e4, 1e5]
        vary: {steps: [100, 140, 200, 310]}
        printed: [0.001221, 0.001207, 0.001139, 0.001229]
        full:
          samples: [1e4, 2e4, 4e4, 1e5, 5e5]
          vary: {steps: [100, 140, 200, 310, 707]}
          printed: [0.001221, 0.001207, 0.001139, 0.001229, 0.001217]
      - algorithm: alfonsi2
        samples: [1e4, 2e4, 4e4, 1e5]
        vary: {steps: [100, 140, 200, 310]}
        printed: [0.001198, 0.001180, 0.001179, 0.001196]
        full:
          samples: [1e4, 2e4, 4e4, 1e5, 5e5]
          vary: {steps: [100, 140, 200, 310, 707]}
          printed: [0.001198, 0.001180, 0.001179, 0.001196, 0.001197]
