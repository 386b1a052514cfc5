# Bates's model: Heston's, with jumps that multiply the price by exp(z).
params: {r: 0.0319, lambda: 0.11, m: -0.139, s: 0.15}
model:
  type: heston
  x0: 100
  v0: 0.008836
  mu: r - lambda * (exp(m + s**2/2) - 1)   # compensates the jumps
  kappa: 3.99
  theta: 0.014
  sigma: 0.27
  rho: -0.79
  jumps:
    intensity: lambda
    size: x * (exp(z) - 1)
    mark: {type: normal, mean: m, std: s}
horizon: 5
samples: 1e6
seed: 1
estimates:
  call: exp(-r*T) * max(x - 100, 0)
  one_year_put: exp(-r) * max(80 - x(1), 0)
