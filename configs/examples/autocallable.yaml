# A two-year note. It is called with a coupon if the share is at or above its start after a year. Otherwise it pays
# at the end: two coupons if the share has recovered, the share itself if it ever fell to B, or else the notional.
params: {r: 0.03, coupon: 8, B: 65}
curves:
  vol: {at: [0, 1, 2], values: [0.28, 0.22, 0.2]}
model: {type: gbm, x0: 100, mu: r, sigma: vol(t)}
horizon: 2
samples: 1e6
seed: 1
estimates:
  called_early: x(1) >= 100
  price: >
    where(x(1) >= 100, exp(-r) * (100 + coupon),
          exp(-r*T) * where(x >= 100, 100 + 2*coupon, x + (100 - x) * stays_above(B)))
