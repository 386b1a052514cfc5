# An Asian call with far less noise: the geometric average has a closed form, and Sobol points are spread evenly.
params: {r: 0.05, K: 100}
model: {type: gbm, x0: 100, mu: r, sigma: 0.2}
horizon: 1
times: {count: 12}
sampling: sobol
samples: 2**18
seed: 1
estimates:
  geometric: exp(-r*T) * max(exp(mean_over(log(x))) - K, 0)
  asian: {value: "exp(-r*T) * max(average - K, 0)", controls: [geometric]}
sensitivities: {delta: model.x0, vega: model.sigma}
