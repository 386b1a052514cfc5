# The semi-annual Asian put of Giesecke and Smelov's Table 2, on a stock that can default.
params: {r: 0.05, K: 5}
model: {type: jdcev, x0: 50, r: r, a: 50/4, beta: -1, b: 0, c: 0.5}
horizon: 1
times: [0.5, 1]   # average is the mean of the state at these dates
samples: 1e6
seed: 1
estimates:
  put: exp(-r*T) * max(K - average, 0)
