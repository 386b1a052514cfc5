# Several factors: a put on a stock under a stochastic rate, from a writer who may default.
factors:              # each is written as a `model` is
  stock: {type: gbm, x0: 100, mu: 0, sigma: 0.15}    # the price, discounted
  rate: {type: hull_white, kappa: 0.08, sigma: 0.012, zero_rate: 0.03}
  firm: {type: jdcev, x0: 50, r: 0.05, a: 12.5, beta: -1, b: 0, c: 0.5}
correlation:          # of the Brownian motions of ou, gbm and hull_white; a pair left out is independent
  stock: {rate: 0.5}
horizon: 10
samples: 2e5
seed: 1               # leave out for a fresh one
estimates:            # every quantity takes its factor's name in front
  put: firm.alive * max(130*exp(-rate.integral(x)) - stock.x, 0)
  risky_bond: firm.alive * rate.discount
