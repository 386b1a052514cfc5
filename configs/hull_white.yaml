# Hull-White: dX = (theta(t) - kappa X) dt + sigma dW, with theta and the start fitted to the zero curve.
curves:
  zero: {at: [0, 1, 2, 5, 10], values: [0.02, 0.024, 0.027, 0.032, 0.035], interpolation: spline}
model:
  type: hull_white
  kappa: 0.3          # speed of mean reversion
  sigma: 0.012        # this and kappa may use t
  zero_rate: zero(t)  # the continuously compounded rate to maturity t
  # domain: [0, inf]            # confines the path
  # boundary: [reflect, auto]   # each edge: auto, absorb, reflect or {reset: VALUE}
horizon: 3
samples: 1e6
seed: 1               # leave out for a fresh one
estimates:            # each is the mean of an expression; x is the short rate at the horizon
  mean: x
  zero_bond: discount
  bond_call: discount * max(bond(3, 8) - 0.83, 0)
