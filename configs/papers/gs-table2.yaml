title: "JDCEV: semi-annual Asian put"
source: "Giesecke and Smelov, Exact sampling of jump-diffusions, Table 2"
seed: 21
misprints:
  - >-
    Section 6.4 drops the 1/2 in phi.
notes:
  - >-
    The paper's standard error is in brackets. Steps are about the square root of the number of paths.
  - >-
    The paper's true value, 0.0745, is itself simulated.
cases:
  - config:
      model: {type: jdcev, x0: 50, r: 0.05, a: 50/4, beta: -1, b: 0, c: 0.5}
      horizon: 1
      times: [0.5, 1]
      estimates:
        put: exp(-0.05*T) * max(5 - average, 0)
    series:
      - algorithm: localization
        samples: [1e4, 2e4, 4e4, 1e5, 5e5]
        printed: [0.0728 (0.0058), 0.0723 (0.0041), 0.0809 (0.0031), 0.0779 (0.0019), 0.0738 (0.0008)]
      - algorithm: euler
        samples: [1e4, 2e4, 4e4, 1e5]
        vary: {steps: [100, 140, 200, 310]}
        printed: [0.0837 (0.0063), 0.0725 (0.0041), 0.0754 (0.0030), 0.0740 (0.0019)]
        full:
          samples: [1e4, 2e4, 4e4, 1e5, 5e5]
          vary: {steps: [100, 140, 200, 310, 707]}
          printed: [0.0837 (0.0063), 0.0725 (0.0041), 0.0754 (0.0030), 0.0740 (0.0019), 0.0747 (0.0008)]
