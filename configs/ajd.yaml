# Affine jump-diffusion: CIR, plus jumps of size z at rate lambda0 + lambda1 X.
# The parameters are those of Giesecke and Smelov's Table 4.
model:
  type: ajd
  x0: 0.0422
  kappa: 0.0117
  theta: 0.0422
  sigma: 0.0130
  lambda0: 0.0110
  lambda1: 0.1
  mark: {type: uniform, low: 0.0113, high: 0.0312}   # the law of z
  # domain: [0, 0.1]            # confines the path
  # boundary: [auto, reflect]   # each edge: auto, absorb, reflect or {reset: VALUE}
horizon: 3
samples: 1e6
seed: 1          # leave out for a fresh one
estimates:       # discount is an unbiased estimate of exp(-integral of X)
  mean: x
  bond: discount
