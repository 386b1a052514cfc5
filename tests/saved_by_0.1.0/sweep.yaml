model: {type: custom, x0: 1, drift: -x, volatility: s}
params: {s: 1}
horizon: 1
samples: 200
sweep: {params.s: [0.5, 1]}
