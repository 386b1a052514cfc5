title: "Maximum of the sine model over [0, 2]"
source: "Beskos and Roberts (2005), Exact simulation of diffusions, Figure 6"
seed: 3
notes:
  - >-
    The paper's figure is the p-value of a KS test against the exact sample, as is ours in Euler's rows.
  - >-
    A step of 1 exceeds the 8/9 that the series test allows, so these rows use thinning.
cases:
  - config:
      model: {type: sine, x0: 0}
      horizon: 2
      estimates:
        maximum: x_max
    two_sample: maximum
    series:
      - algorithm: ea1
        samples: 50000
        vary: {step: [0.25, 0.5, 1]}
      - algorithm: euler
        samples: 50000
        vary: {steps: [32, 64, 128, 256, 512, 1024]}
        printed: p 0
        full:
          vary: {steps: [32, 64, 128, 256, 512, 1024, 2048, 4096, 8192]}
          printed: [p 0, p 0, p 0, p 0, p 0, p 0, p 0.013, p 0.017, p 0.006]
