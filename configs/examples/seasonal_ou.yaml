# A day's mean temperature from January to the end of March, with t in years. It is more volatile in winter.
model:
  type: ou
  x0: 2
  kappa: 80
  theta: 10 - 9*cos(2*pi*(t - 0.05))
  sigma: 35 + 10*cos(2*pi*t)
horizon: 0.25
times: {count: 13}
samples: 1e6
seed: 1
estimates:
  mean_temperature: average
  heating_degree_days: 7 * sum_over(max(18 - x, 0))   # from one reading a week
  frost_at_the_end: x < 0
