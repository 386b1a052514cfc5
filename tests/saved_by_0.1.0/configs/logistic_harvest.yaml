# Logistic growth with random culls, which come more often when the population is large.
model:
  type: custom
  x0: 0.5
  drift: x * (1 - x)
  volatility: 0.3 * x
  domain: [0, inf]
  jumps:
    intensity: 2 * x
    size: -x * z
    mark: {type: uniform, low: 0.1, high: 0.5}
horizon: 5
samples: 2e5
seed: 1
estimates:
  population: x
  harvest: -jump_total
