title: "OU: chance of staying in a corridor"
source: "Chen and Huang, Brownian meanders, importance sampling and unbiased simulation of diffusion extremes, Table 2"
seed: 14
misprints:
  - >-
    In section 3.1 the end point has no division inside the logarithm, the last term of (5) has the wrong
    sign, and Lemma A.1 is garbled; we use the series of the localization paper.
full_note: >-
  The paper gives times and not sizes, so these are ours.
cases:
  - config:
      model: {type: ou, x0: 2.1, kappa: 1, theta: 0, sigma: sqrt(2)}
      horizon: 1
      estimates:
        survival: stays_between(-2.4, 2.4)
    series:
      - algorithm: {name: poisson_kernel}
        samples: [4096, 16384, 65536]
        trials: 10
        printed: [0.437983, 0.437985, 0.438020]
        full: {samples: [65536, 262144, 1048576]}
        slope: -1/2
      - algorithm: {name: poisson_kernel, stratify: true}
        samples: [4096, 16384, 65536]
        label: stratified
        trials: 10
        printed: [0.437908, 0.438088, 0.437970]
        full: {samples: [65536, 262144, 1048576]}
      - algorithm: euler
        samples: [1024, 4096, 16384]
        vary: {steps: [16, 32, 64]}
        trials: 10
        printed: [0.455216, 0.449835, 0.446641]
        full: {samples: [16384, 65536, 262144], vary: {steps: [64, 128, 256]}}
      - algorithm: euler_bridge
        samples: [1024, 4096, 16384]
        vary: {steps: [16, 32, 64]}
        trials: 10
        printed: [0.437979, 0.437738, 0.438052]
        full: {samples: [16384, 65536, 262144], vary: {steps: [64, 128, 256]}}
      - algorithm: multilevel
        samples: [1024, 4096, 16384]
        vary: {steps: [16, 32, 64]}
        trials: 10
        printed: [0.444584, 0.440702, 0.439320]
        full: {samples: [16384, 65536, 262144], vary: {steps: [64, 128, 256]}}
