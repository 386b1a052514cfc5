title: "Share of proposals accepted, sine model"
source: "Beskos and Roberts (2005), Exact simulation of diffusions, section 5"
seed: 1
misprints:
  - >-
    In section 3.2 the second V- is V+.
full_note: >-
  The paper accepted only 5,000 paths, so this is smaller than the default.
cases:
  - config:
      model: {type: sine, x0: 0}
      horizon: 8/9
      estimates:
        mean: x
    acceptance:
      printed: 5000/12320
      # The rate is 1 / E[exp(A(W) - A(0) - T min phi)] for a Brownian motion W.
      reciprocal:
        model: {type: ou, x0: 0, kappa: 0, theta: 0, sigma: 1}
        horizon: 8/9
        estimates: {reciprocal: exp(1 - cos(x) + T/2)}
    series:
      - algorithm: {name: ea1, test: series}
        samples: 1e6
        full: {samples: 5000}
      - algorithm: {name: ea1, test: thinning}
        samples: 1e6
        full: {samples: 5000}
