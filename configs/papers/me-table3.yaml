title: "CIR: chance of staying above 0.03"
source: "Chen and Huang, Brownian meanders, importance sampling and unbiased simulation of diffusion extremes, Table 3"
seed: 15
misprints:
  - >-
    In section 3.1 the end point has no division inside the logarithm, the last term of (5) has the wrong
    sign, and Lemma A.1 is garbled; we use the series of the localization paper.
full_note: >-
  The paper gives times and not sizes, so these are ours.
cases:
  - config:
      model: {type: cir, x0: 0.06, kappa: 0.5, theta: 0.06, sigma: 0.15}
      horizon: 1
      estimates:
        survival: stays_above(0.03)
    series:
      - algorithm: {name: poisson_kernel}
        samples: [4096, 16384, 65536]
        trials: 10
        printed: [0.648497, 0.648464, 0.648492]
        full: {samples: [65536, 262144, 1048576]}
        slope: -1/2
      - algorithm: {name: poisson_kernel, stratify: true}
        samples: [4096, 16384, 65536]
        label: stratified
        trials: 10
        printed: [0.648124, 0.648456, 0.648482]
        full: {samples: [65536, 262144, 1048576]}
      - algorithm: euler
        samples: [1024, 4096, 16384]
        vary: {steps: [16, 32, 64]}
        trials: 10
        printed: [0.654626, 0.652975, 0.651666]
        full: {samples: [16384, 65536, 262144], vary: {steps: [64, 128, 256]}}
      - algorithm: euler_bridge
        samples: [1024, 4096, 16384]
        vary: {steps: [16, 32, 64]}
        trials: 10
        printed: [0.647919, 0.648352, 0.648466]
        full: {samples: [16384, 65536, 262144], vary: {steps: [64, 128, 256]}}
      - algorithm: multilevel
        samples: [1024, 4096, 16384]
        vary: {steps: [16, 32, 64]}
        trials: 10
        printed: [0.651347, 0.648823, 0.649046]
        full: {samples: [16384, 65536, 262144], vary: {steps: [64, 128, 256]}}
