# Geometric Brownian motion: dX = mu X dt + sigma X dW.
params: {r: 0.05, K: 100}   # named constants, usable in every expression
model:
  type: gbm
  x0: 100
  mu: r
  sigma: 0.2
horizon: 1
samples: 1e6
seed: 1          # leave out for a fresh one
estimates:       # each is the mean of an expression; x is the state at the horizon T
  call: exp(-r*T) * max(x - K, 0)
