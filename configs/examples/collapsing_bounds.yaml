# A decision is made when the evidence x meets one of two bounds, which close in and meet at t = 2.
# With --plot, hitting_time.png shows the response times of each choice.
params: {v: 0.8, a: 1.2, slope: 0.6}
model:
  type: custom
  x0: 0
  drift: v
  volatility: 1
  domain: [-(a - slope*t), a - slope*t]
horizon: 2
samples: 1e6
seed: 1
estimates:
  upper_choice: x > 0   # an absorbed path keeps its value
  decision_time: min(default_time, T)
