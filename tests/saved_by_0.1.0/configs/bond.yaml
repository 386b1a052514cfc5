# Zero-coupon bonds under a CIR short rate that breaks the Feller condition.
model: {type: cir, x0: 0.1, kappa: 0.1, theta: 0.1, sigma: 0.5}
horizon: 10
samples: 1e6
seed: 1
estimates:
  five_years: discount(5)
  ten_years: discount
