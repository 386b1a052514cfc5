title: "X(1) of the sine model, against Euler"
source: "Beskos and Roberts (2005), Exact simulation of diffusions, Table 1 and Figure 5"
seed: 2
misprints:
  - >-
    Table 1 has lost its column of steps; its seven rows fit h = 1/4 to 1/256.
notes:
  - >-
    The paper's figure is the p-value of a KS test against the exact sample, as is ours in Euler's rows.
cases:
  - config:
      model: {type: sine, x0: 0}
      horizon: 1
      estimates:
        second_moment: x**2
    two_sample: x
    series:
      - algorithm: {name: ea1, test: series}
        samples: 1e6
      - algorithm: euler
        samples: 1e6
        vary: {steps: [4, 8, 16, 32, 64, 128, 256]}
        printed: [p 0, p 0, p 0, p 0, p 0.002, p 0.261, p 0.412]
