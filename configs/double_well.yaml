# A double-well potential: dX = (X - X^3) dt + dW, as in Chen and Huang's Figure 5.
model:
  type: double_well
  x0: 0.5
  # domain: [0, inf]           # confines the path
  # boundary: [absorb, auto]   # each edge: auto, absorb, reflect or {reset: VALUE}
horizon: 0.5
samples: 1e6
seed: 1          # leave out for a fresh one
estimates:       # each is the mean of an expression; x is the state at the horizon
  second_moment: x**2
  right_well: x > 0
