# The three-year cap of Giesecke and Smelov's Table 5, with annual payments.
params: {K: 0.05}
model:
  type: ajd
  x0: 0.0422
  kappa: 0.0117
  theta: 0.0422
  sigma: 0.0130
  lambda0: 0.0110
  lambda1: 0.1
  mark: {type: uniform, low: 0.0113, high: 0.0312}
horizon: 3
samples: 1e6
seed: 1
estimates:
  cap: discount(1) * max(x(1) - K, 0) + discount(2) * max(x(2) - K, 0) + discount(3) * max(x(3) - K, 0)
