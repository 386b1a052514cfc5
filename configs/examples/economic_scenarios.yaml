# Yearly scenarios of rates, equity and credit, with their martingale tests. Run it with --check.
curves:
  zero: {file: zero_rates.csv, at: tenor, values: zero rate, interpolation: spline}
factors:
  rate: {type: hull_white, kappa: 0.08, sigma: 0.01, zero_rate: zero(t)}
  # The index in units of the bank account. In money it is equity.x * exp(rate.integral(x)).
  equity: {type: gbm, x0: 100, mu: 0, sigma: 0.18}
  # The intensity of default, so credit.discount is the chance of survival.
  credit: {type: cir, x0: 0.01, kappa: 0.3, theta: 0.02, sigma: 0.08}
correlation:
  rate: {equity: 0.25}
horizon: 10
times: {count: 10}
samples: 1e5
seed: 1
estimates:
  # Each deflated price has today's price as its mean.
  bond_5: {value: rate.discount(5), reference: exp(-5*zero(5))}
  bond_10: {value: rate.discount, reference: exp(-10*zero(10))}
  bond_10_sold_at_5: {value: "rate.discount(5) * rate.bond(5, 10)", reference: exp(-10*zero(10))}
  equity_5: {value: equity.x(5), reference: 100}
  equity_10: {value: equity.x, reference: 100}
  risky_bond: rate.discount * credit.discount
  guarantee: max(100*exp(-rate.integral(x)) - equity.x, 0)
