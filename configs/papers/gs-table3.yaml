title: "JDCEV: down-and-out call"
source: "Giesecke and Smelov, Exact sampling of jump-diffusions, Table 3"
seed: 22
misprints:
  - >-
    The printed standard errors are about four times too large: 10,000 paths give 0.036, not 0.143. No
    correct code can match them.
  - >-
    Section 6.4 drops the 1/2 in phi.
notes:
  - >-
    The paper's standard error is in brackets. Steps are about the square root of the number of paths.
  - >-
    The paper's true value, 1.2794, is itself simulated.
cases:
  - config:
      model: {type: jdcev, x0: 50, r: 0.05, a: 50/4, beta: -1, b: 0, c: 0.5}
      horizon: 1
      estimates:
        call: exp(-0.05*T) * max(x - 65, 0) * stays_above(5)
    series:
      - algorithm: localization
        samples: [1e4, 2e4, 4e4, 1e5, 5e5]
        printed: [1.2573 (0.1430), 1.2783 (0.1005), 1.2914 (0.0717), 1.2597 (0.0453), 1.2778 (0.0202)]
      - algorithm: euler
        samples: [1e4, 2e4, 4e4, 1e5]
        vary: {steps: [100, 140, 200, 310]}
        printed: [1.3519 (0.1433), 1.2586 (0.1014), 1.2736 (0.0718), 1.2836 (0.0454)]
        full:
          samples: [1e4, 2e4, 4e4, 1e5, 5e5]
          vary: {steps: [100, 140, 200, 310, 707]}
          printed: [1.3519 (0.1433), 1.2586 (0.1014), 1.2736 (0.0718), 1.2836 (0.0454), 1.2792 (0.0203)]
