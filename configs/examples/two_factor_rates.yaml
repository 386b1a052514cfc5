# The two-factor Gaussian model G2++: the short rate is slow.x + fast.x, and reprices a flat curve.
# hull_white fits the curve for its own variance. theta makes up for the other factor's, and for the covariance.
params: {rate: 0.03, a: 0.05, s1: 0.01, b: 0.6, s2: 0.012, rho: -0.7}
factors:
  slow: {type: hull_white, kappa: a, sigma: s1, zero_rate: rate}
  fast:
    type: ou
    x0: 0
    kappa: b
    sigma: s2
    theta: >-
      (s2**2 * (1 - exp(-2*b*t)) / (2*b)
      + rho*s1*s2 * (exp(-a*t) * (1 - exp(-b*t)) / b + (1 - exp(-a*t)) / a)) / b
correlation:
  slow: {fast: rho}
horizon: 10
samples: 1e6
seed: 1
estimates:
  bond_2: {value: "exp(-integral(slow.x + fast.x, 2))", reference: exp(-2*rate)}
  bond_10: {value: exp(-integral(slow.x + fast.x)), reference: exp(-10*rate)}
  # A caplet on the rate compounded from year 2 to year 3.
  caplet: >-
    max(exp(-integral(slow.x + fast.x, 2)) - 1.03 * exp(-integral(slow.x + fast.x, 3)), 0)
