params: {r: 0.05}
model:
  type: gbm
  x0: 100
  mu: r
  sigma: 0.2
  jumps: {intensity: 1, size: x * (exp(z) - 1), mark: {type: normal, mean: -0.1, std: 0.15}}
horizon: 1
times: [0.5]
samples: 300
output: {jumps: true}
estimates: {mean: x, survival: stays_above(80)}
