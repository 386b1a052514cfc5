model: {type: ou, x0: 1, kappa: 1, theta: 0, sigma: 1}
horizon: 1
samples: 200
sweep: {model.sigma: [0.5, 1, 2]}
