# The test model of Beskos and Roberts: dX = sin(X) dt + dW.
model:
  type: sine
  x0: 0
  # domain: [-pi, pi]              # confines the path
  # boundary: [reflect, reflect]   # each edge: auto, absorb, reflect or {reset: VALUE}
horizon: 1
samples: 1e6
seed: 1          # leave out for a fresh one
estimates:       # each is the mean of an expression; x is the state at the horizon
  mean: x
  second_moment: x**2
