# Floating-strike lookbacks, monitored continuously.
params: {r: 0.05}
model: {type: gbm, x0: 100, mu: r, sigma: 0.25}
horizon: 1
samples: 1e6
seed: 1
estimates:
  call: exp(-r*T) * (x - x_min)
  put: exp(-r*T) * (x_max - x)
