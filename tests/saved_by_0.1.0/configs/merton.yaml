# Merton's jump-diffusion: GBM whose jumps multiply the price by exp(z), with z normal.
params: {r: 0.05, K: 100, lambda: 1, m: -0.1, s: 0.15}
model:
  type: gbm
  x0: 100
  mu: r - lambda * (exp(m + s**2/2) - 1)   # compensates the jumps
  sigma: 0.2
  jumps:
    intensity: lambda
    size: x * (exp(z) - 1)
    mark: {type: normal, mean: m, std: s}
horizon: 1
samples: 1e6
seed: 1
output: {jumps: true}   # also write a row per jump
estimates:
  call: exp(-r*T) * max(x - K, 0)
