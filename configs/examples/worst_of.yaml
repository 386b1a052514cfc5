# A put on the worst of three stocks, which comes alive if one of them ends a month below 70%.
params: {r: 0.03}
factors:
  a: {type: gbm, x0: 1, mu: r, sigma: 0.2}
  b: {type: gbm, x0: 1, mu: r, sigma: 0.25}
  c: {type: gbm, x0: 1, mu: r, sigma: 0.3}
correlation:
  a: {b: 0.6, c: 0.4}
  b: {c: 0.5}
horizon: 1
times: {count: 12}
samples: 2e5
seed: 1
estimates:
  knock_in_put: exp(-r*T) * max(1 - min(a.x, b.x, c.x), 0) * (min_over(min(a.x, b.x, c.x)) < 0.7)
  basket_forward: exp(-r*T) * (a.x + b.x + c.x) / 3
  exchange:   # Margrabe's formula gives the reference
    value: exp(-r*T) * max(a.x - b.x, 0)
    reference: 0.0820986493
