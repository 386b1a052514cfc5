# A firm defaults when its value first falls to the debt D. A jump can overshoot, which lowers the recovery.
params: {r: 0.03, D: 60}
model:
  type: gbm
  x0: 100
  mu: 0.05
  sigma: 0.2
  jumps:
    intensity: 0.5
    size: x * (exp(z) - 1)
    mark: {type: double_exponential, p_up: 0.3, rate_up: 10, rate_down: 5}
horizon: 5
samples: 1e6
seed: 1
estimates:
  default: hit_time(D) <= T
  bond: where(hit_time(D) <= T, exp(-r * hit_time(D)) * 0.5 * hit_value(D) / D, exp(-r*T))
