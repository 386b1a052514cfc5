title: "OU: chance of staying below its mean"
source: "Chen and Huang, Brownian meanders, importance sampling and unbiased simulation of diffusion extremes, Table 1"
seed: 13
misprints:
  - >-
    The parameters are printed as theta = 0.717 and x0 = 0.6, for which the answer is 0.999995. A tenth of
    each gives the printed 0.35192710.
  - >-
    In section 3.1 the end point has no division inside the logarithm, the last term of (5) has the wrong
    sign, and Lemma A.1 is garbled; we use the series of the localization paper.
full_note: >-
  The paper gives times and not sizes, so these are ours.
cases:
  - config:
      model: {type: ou, x0: 0.06, kappa: 0.261, theta: 0.0717, sigma: 0.02237}
      horizon: 1
      estimates:
        survival: stays_below(0.0717)
    series:
      - algorithm: {name: poisson_kernel}
        samples: [4096, 16384, 65536]
        trials: 10
        printed: [0.351923, 0.351925, 0.351920]
        full: {samples: [65536, 262144, 1048576]}
        slope: -1/2
      - algorithm: {name: poisson_kernel, stratify: true}
        samples: [4096, 16384, 65536]
        label: stratified
        trials: 10
        printed: [0.351927, 0.351925, 0.351926]
        full: {samples: [65536, 262144, 1048576]}
      - algorithm: euler
        samples: [1024, 4096, 16384]
        vary: {steps: [16, 32, 64]}
        trials: 10
        printed: [0.359195, 0.357209, 0.355399]
        full: {samples: [16384, 65536, 262144], vary: {steps: [64, 128, 256]}}
      - algorithm: euler_bridge
        samples: [1024, 4096, 16384]
        vary: {steps: [16, 32, 64]}
        trials: 10
        printed: [0.351220, 0.352030, 0.351890]
        full: {samples: [16384, 65536, 262144], vary: {steps: [64, 128, 256]}}
      - algorithm: multilevel
        samples: [1024, 4096, 16384]
        vary: {steps: [16, 32, 64]}
        trials: 10
        printed: [0.355382, 0.353293, 0.352541]
        full: {samples: [16384, 65536, 262144], vary: {steps: [64, 128, 256]}}
      - algorithm: {name: multilevel, bridge: true}
        samples: [1024, 4096, 16384]
        vary: {steps: [16, 32, 64]}
        trials: 10
        printed: [0.351851, 0.351904, 0.351917]
        full: {samples: [16384, 65536, 262144], vary: {steps: [64, 128, 256]}}
        label: multilevel+bridge
