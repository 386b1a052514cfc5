title: "AJD: zero-coupon bond"
source: "Giesecke and Smelov, Exact sampling of jump-diffusions, Table 4"
seed: 23
misprints:
  - >-
    The printed bias of 1.1e-3 at 100 steps is what summing all 101 grid points at full weight gives. A true
    trapezoid rule, as ours is, has a bias some fifty times smaller and cannot match it.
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
      estimates:
        bond: discount
    series:
      - algorithm: localization
        samples: [1e4, 2e4, 4e4, 1e5, 5e5]
        printed: [0.880506, 0.880233, 0.880077, 0.880239, 0.879786]
      - algorithm: euler
        samples: [1e4, 2e4, 4e4, 1e5]
        vary: {steps: [100, 140, 200, 310]}
        printed: [0.878598, 0.879160, 0.879244, 0.879535]
        full:
          samples: [1e4, 2e4, 4e4, 1e5, 5e5]
          vary: {steps: [100, 140, 200, 310, 707]}
          printed: [0.878598, 0.879160, 0.879244, 0.879535, 0.879721]
      - algorithm: alfonsi1
        samples: [1e4, 2e4, 4e4, 1e5]
        vary: {steps: [100, 140, 200, 310]}
        printed: [0.878690, 0.879160, 0.879386, 0.879494]
        full:
          samples: [1e4, 2e4, 4e4, 1e5, 5e5]
          vary: {steps: [100, 140, 200, 310, 707]}
          printed: [0.878690, 0.879160, 0.879386, 0.879494, 0.879697]
      - algorithm: alfonsi2
        samples: [1e4, 2e4, 4e4, 1e5]
        vary: {steps: [100, 140, 200, 310]}
        printed: [0.878723, 0.879076, 0.879278, 0.879505]
        full:
          samples: [1e4, 2e4, 4e4, 1e5, 5e5]
          vary: {steps: [100, 140, 200, 310, 707]}
          printed: [0.878723, 0.879076, 0.879278, 0.879505, 0.879716]
