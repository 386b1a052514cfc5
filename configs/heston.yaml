# Heston: dX = mu X dt + sqrt(V) X dW, dV = kappa (theta - V) dt + sigma sqrt(V) dZ, with correlation rho.
# These are Broadie and Kaya's parameters, which break the Feller condition.
params: {r: 0.0319, K: 100}
model:
  type: heston
  x0: 100
  v0: 0.010201        # the variance at the start
  mu: r               # may use t
  kappa: 6.21         # speed of mean reversion; this and the next three may step in t
  theta: 0.019        # long-run variance
  sigma: 0.61         # volatility of the variance
  rho: -0.7
horizon: 1
samples: 1e6
seed: 1               # leave out for a fresh one
estimates:            # each is the mean of an expression; x is the price at the horizon, and v its variance
  call: exp(-r*T) * max(x - K, 0)
  final_variance: v
  variance_swap: integral(v) / T
