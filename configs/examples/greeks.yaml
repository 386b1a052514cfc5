# The Greeks of a call and a digital under a local volatility. Each row's method says whether it is unbiased.
params: {r: 0.05, K: 100, sigma: 0.2}
model:
  type: custom
  x0: 100
  drift: r * x
  volatility: sigma * x * (1 + 0.5 * tanh((100 - x) / 40))
  domain: [0, inf]
horizon: 1
samples: 2e5
seed: 1
estimates:
  call: exp(-r*T) * max(x - K, 0)
  digital: exp(-r*T) * (x > K)
sensitivities:
  delta: model.x0
  gamma: [model.x0, model.x0]
  vega: params.sigma
  rho: params.r   # moves the drift and the discounting alike
