# Short-rate scenarios that are fitted to the zero curve in a file, and the right to pay K from year 2 to year 5.
params: {K: 0.035}
curves:
  zero: {file: zero_rates.csv, at: tenor, values: zero rate, interpolation: spline}
model: {type: hull_white, kappa: 0.08, sigma: 0.01, zero_rate: zero(t)}
horizon: 2
times: {count: 8}   # the samples hold each scenario's rate, quarter by quarter
samples: 1e6
seed: 1
estimates:
  # The scenarios reprice today's curve.
  five_year_bond: {value: "discount * bond(2, 5)", reference: exp(-5 * zero(5))}
  swaption: discount * max(1 - bond(2, 5) - K * (bond(2, 3) + bond(2, 4) + bond(2, 5)), 0)
