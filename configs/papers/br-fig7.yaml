title: "Time for the sine model to reach 2, capped at 10"
source: "Beskos and Roberts (2005), Exact simulation of diffusions, Figure 7"
seed: 4
notes:
  - >-
    The paper's figure is the p-value of a KS test against the exact sample, as is ours in Euler's rows.
cases:
  - label: "time"
    config:
      model: {type: sine, x0: 0}
      horizon: 10
      estimates:
        time: min(hit_time(2), 10)
    two_sample: time
    series:
      - algorithm: {name: ea1, test: series}
        samples: 50000
        vary: {step: [0.25, 0.5, 8/9]}
      - algorithm: euler
        samples: 50000
        vary: {steps: [320, 640, 1280, 2560]}
        printed: [p 0, p 0, p 1e-5, p 0.003]
        full:
          vary: {steps: [320, 640, 1280, 2560, 5120, 10240, 20480]}
          printed: [p 0, p 0, p 1e-5, p 0.003, p 0.014, p 0.516, p 0.926]
  - label: "survival"
    config:
      model: {type: sine, x0: 0}
      horizon: 10
      estimates:
        not_hit: hit_time(2) > T
    series:
      - algorithm: {name: ea1, test: series}
        samples: 50000
