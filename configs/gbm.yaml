# Geometric Brownian motion: dX = mu X dt + sigma X dW.
params: {r: 0.05, K: 100}   # named constants, usable in every expression
# curves:                   # functions from a table, or {file: vol.csv, at: COLUMN, values: COLUMN}
#   vol: {at: [0, 0.5], values: [0.3, 0.2], interpolation: step}
model:
  type: gbm
  x0: 100
  mu: r
  sigma: 0.2     # this and mu may use the time t, as in 0.2 + 0.1*exp(-t), or a curve, as in vol(t)
  # domain: [80, inf]           # confines the path
  # boundary: [reflect, auto]   # each edge: auto, absorb, reflect or {reset: VALUE}
horizon: 1
samples: 1e6
seed: 1          # leave out for a fresh one
estimates:       # each is the mean of an expression; x is the state at the horizon T
  call: exp(-r*T) * max(x - K, 0)
  # loss: {quantile: 0.995, of: 100 - x}   # or tail_mean; {value: x, given: x > K} is a conditional mean
# sensitivities: {delta: model.x0, gamma: [model.x0, model.x0], vega: model.sigma, rho: params.r}
# sampling: sobol
