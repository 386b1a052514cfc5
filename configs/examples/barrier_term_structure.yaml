# A down-and-out call under a volatility that steps from quarter to quarter.
params: {r: 0.03, K: 100, B: 85}
curves:
  vol: {at: [0, 0.25, 0.5], values: [0.35, 0.15, 0.25], interpolation: step}
model: {type: gbm, x0: 100, mu: r, sigma: vol(t)}
horizon: 1
samples: 1e6
seed: 1
estimates:
  price: exp(-r*T) * max(x - K, 0) * stays_above(B)
  knocked_out: 1 - stays_above(B)
