# A double knock-out call under the plain CEV model.
params: {r: 0.05, K: 100}
model: {type: cev, x0: 100, a: 0, b: -r, sigma: 1, gamma: 0.7}
horizon: 0.5
samples: 1e6
seed: 1
estimates:
  price: exp(-r*T) * max(x - K, 0) * stays_between(80, 130)
  survival: stays_between(80, 130)
