# Linear-drift CEV: dX = (a - b X) dt + sigma X^gamma dW.
# The parameters are those of Chen and Huang's Figure 9, a fit to the Federal Funds rate.
# For the plain CEV stock model set a to 0 and b to minus the interest rate.
model:
  type: cev
  x0: 0.1
  a: 0.0074
  b: 0.0876
  sigma: 0.7791
  gamma: 1.48
  # domain: [0, 0.5]            # confines the path
  # boundary: [auto, reflect]   # each edge: auto, absorb, reflect or {reset: VALUE}
horizon: 1
samples: 1e6
seed: 1          # leave out for a fresh one
estimates:       # each is the mean of an expression; x is the state at the horizon
  below_start: x < 0.1
  capped_mean: min(x, 0.5)
