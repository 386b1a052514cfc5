# A down-and-out call that pays a rebate at the moment the barrier is hit.
params: {r: 0.05, K: 100, B: 90, rebate: 3}
model: {type: gbm, x0: 100, mu: r, sigma: 0.25}
horizon: 1
samples: 1e6
seed: 1
estimates:
  # hit_time is inf on a path that never hits, which makes the second term 0.
  price: exp(-r*T) * max(x - K, 0) * stays_above(B) + rebate * exp(-r * hit_time(B))
