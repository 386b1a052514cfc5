# A model of your own: dX = drift dt + volatility dW. This one is logistic growth.
params: {r: 1, K: 1, s: 0.5}   # named constants, usable in every expression
model:
  type: custom
  x0: 0.5
  drift: r * x * (1 - x/K)     # this and the volatility may use the time t too
  volatility: s * x            # must be positive inside the domain
  domain: [0, inf]             # default: the whole line; an edge may move with t
  # boundary: [absorb, auto]   # each edge: auto, absorb, reflect or {reset: VALUE}
  # jumps: {intensity: 0.5, size: -x * z, mark: {type: uniform, low: 0, high: 0.5}}
horizon: 2
samples: 1e6
seed: 1                        # leave out for a fresh one
estimates:                     # each is the mean of an expression; x is the state at the horizon
  mean: x
  never_below_quarter: stays_above(0.25)
