# Jump-to-default CEV: dX = (r + L) X dt + a X^(beta+1) dW, jumping to 0 at rate L = b + c a^2 X^(2 beta).
# The parameters are those of Giesecke and Smelov's Table 1.
params: {r: 0.05, K: 5}   # named constants, usable in every expression
model:
  type: jdcev
  x0: 50
  r: r
  a: 50/4
  beta: -1
  b: 0
  c: 0.5
  # domain: [0, 100]            # confines the path
  # boundary: [auto, reflect]   # each edge: auto, absorb, reflect or {reset: VALUE}
horizon: 1
samples: 1e6
seed: 1          # leave out for a fresh one
estimates:       # x is the state at the horizon T, and alive is 0 after default
  put: exp(-r*T) * max(K - x, 0)
  default: 1 - alive
