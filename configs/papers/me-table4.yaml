title: "CIR: chance of staying below 0.08"
source: "Chen and Huang, Brownian meanders, importance sampling and unbiased simulation of diffusion extremes, Table 4"
seed: 16
misprints:
  - >-
    In section 3.1 the end point has no division inside the logarithm, the last term of (5) has the wrong
    sign, and Lemma A.1 is garbled; we use the series of the localization paper.
notes:
  - >-
    The paper drops paths that go below 1e-4. That adds a bias, so those rows count as baselines, and
    band_walk gives the exact one.
full_note: >-
  The paper gives times and not sizes, so these are ours.
cases:
  - config:
      model: {type: cir, x0: 0.06, kappa: 0.5, theta: 0.06, sigma: 0.15}
      horizon: 1
      estimates:
        survival: stays_below(0.08)
    series:
      - algorithm: {name: poisson_kernel, floor: 1e-4}
        samples: [4096, 16384, 65536]
        trials: 10
        printed: [0.424010, 0.424040, 0.423992]
        full: {samples: [65536, 262144, 1048576]}
      - algorithm: {name: poisson_kernel, stratify: true, floor: 1e-4}
        samples: [4096, 16384, 65536]
        label: stratified
        trials: 10
        printed: [0.424049, 0.424012, 0.424007]
        full: {samples: [65536, 262144, 1048576]}
      - algorithm: euler
        samples: [1024, 4096, 16384]
        vary: {steps: [16, 32, 64]}
        trials: 10
        printed: [0.432392, 0.429960, 0.428157]
        full: {samples: [16384, 65536, 262144], vary: {steps: [64, 128, 256]}}
      - algorithm: euler_bridge
        samples: [1024, 4096, 16384]
        vary: {steps: [16, 32, 64]}
        trials: 10
        printed: [0.424370, 0.423699, 0.423812]
        full: {samples: [16384, 65536, 262144], vary: {steps: [64, 128, 256]}}
      - algorithm: multilevel
        samples: [1024, 4096, 16384]
        vary: {steps: [16, 32, 64]}
        trials: 10
        printed: [0.426977, 0.425132, 0.424471]
        full: {samples: [16384, 65536, 262144], vary: {steps: [64, 128, 256]}}
      - algorithm: band_walk
        samples: 1e6
        full: {samples: 1e7}
