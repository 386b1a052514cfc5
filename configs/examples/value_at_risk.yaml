# A year's loss on a stock that can crash: its value at risk, its expected shortfall, and its mean if positive.
model:
  type: gbm
  x0: 100
  mu: 0.08
  sigma: 0.15
  jumps: {intensity: 0.3, size: x * (exp(z) - 1), mark: {type: normal, mean: -0.15, std: 0.1}}
horizon: 1
samples: 1e6
seed: 1
estimates:
  value_at_risk: {quantile: 0.995, of: 100 - x}
  shortfall: {tail_mean: 0.975, of: 100 - x}   # the mean above that quantile
  mean_loss: {value: 100 - x, given: x < 100}
