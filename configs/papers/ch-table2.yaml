title: "CIR near zero: variates per path, and impatience"
source: "Chen and Huang, Localization and exact simulation of Brownian motion driven stochastic differential equations, Table 2 and Figure 7"
seed: 10
misprints:
  - >-
    Table 2 omits the bin below 1000. Its shares for our four bins are 0.0978, 0.00053, 0.00028 and 0.00031.
notes:
  - >-
    The paper's drift a - bx is kappa = b and theta = a/b.
  - >-
    Variate counts depend on the bands, so they are reported and not judged.
  - >-
    The last row drops the paths that took over 3000 variates, as Figure 7 does. That is biased, and no run
    of ours does it.
cases:
  - config:
      model: {type: cir, x0: 0.001, kappa: 0.2, theta: 0.00750005/0.2, sigma: 0.1}
      horizon: 10
      output: {variates: true}
      estimates:
        mean: x
    printed_variates: 500.58
    impatience: 3000
    series:
      - algorithm: localization
        samples: 2e5
        full: {samples: 1e6}
