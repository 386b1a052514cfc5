# An up-and-out call on a variance that breaks the Feller condition (2 kappa theta < sigma^2), as calibrated ones do.
# Paths touch 0, and the equation reflects them. With --set model.boundary=absorb they stay there.
params: {K: 0.04, B: 0.15}
model: {type: cir, x0: 0.04, kappa: 1.5, theta: 0.04, sigma: 0.5}
horizon: 1
samples: 1e6
seed: 1
estimates:
  call: max(x - K, 0) * stays_below(B)
  survival: stays_below(B)
  touches_zero: 1 - stays_above(0)
