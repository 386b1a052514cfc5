title: "JDCEV: European put"
source: "Giesecke and Smelov, Exact sampling of jump-diffusions, Table 1"
seed: 19
misprints:
  - >-
    Section 6.4 drops the 1/2 in phi.
notes:
  - >-
    The paper's standard error is in brackets. Steps are about the square root of the number of paths.
cases:
  - config:
      model: {type: jdcev, x0: 50, r: 0.05, a: 50/4, beta: -1, b: 0, c: 0.5}
      horizon: 1
      estimates:
        put: exp(-0.05*T) * max(5 - x, 0)
    series:
      - algorithm: localization
        samples: [1e4, 2e4, 4e4, 1e5, 5e5]
        printed: [0.1398 (0.0080), 0.1417 (0.0057), 0.1449 (0.0041), 0.1469 (0.0026), 0.1495 (0.0012)]
      - algorithm: euler
        samples: [1e4, 2e4, 4e4, 1e5]
        vary: {steps: [100, 140, 200, 310]}
        printed: [0.1417 (0.0081), 0.1496 (0.0059), 0.1422 (0.0042), 0.1531 (0.0027)]
        full:
          samples: [1e4, 2e4, 4e4, 1e5, 5e5]
          vary: {steps: [100, 140, 200, 310, 707]}
          printed: [0.1417 (0.0081), 0.1496 (0.0059), 0.1422 (0.0042), 0.1531 (0.0027), 0.1478 (0.0012)]
