# Cox-Ingersoll-Ross: dX = kappa (theta - X) dt + sigma sqrt(X) dW.
# The parameters are those of Chen and Huang's Figure 6.
model:
  type: cir
  x0: 0.02
  kappa: 0.25    # speed of mean reversion
  theta: 0.28    # long-run mean; this, kappa and sigma may use the time t
  sigma: 0.3     # 0 is out of reach while 2 kappa theta >= sigma^2
  # domain: [0, 0.5]            # confines the path
  # boundary: [auto, reflect]   # each edge: auto, absorb, reflect or {reset: VALUE}
horizon: 1
samples: 1e6
seed: 7          # leave out for a fresh one
estimates:       # each is the mean of an expression; x is the state at the horizon
  mean: x
  below_1pc: x < 0.01
