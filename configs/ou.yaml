# Ornstein-Uhlenbeck: dX = kappa (theta - X) dt + sigma dW.
# The parameters are those of Chen and Huang's Table 1.
model:
  type: ou
  x0: 0
  kappa: 1       # speed of mean reversion
  theta: 0       # long-run mean; this, kappa and sigma may use the time t, as in sin(2*pi*t)
  sigma: 1
  # domain: [-1, 1]                   # confines the path
  # boundary: [reflect, {reset: 0}]   # each edge: auto, absorb, reflect or {reset: VALUE}
horizon: 1
samples: 1e6
seed: 1          # leave out for a fresh one
estimates:       # each is the mean of an expression; x is the state at the horizon
  mean: x
  second_moment: x**2
