model:
  type: custom
  x0: 0
  drift: -x
  volatility: 1
  jumps: {intensity: 0.5, size: 0.25}
horizon: 1
samples: 200
seed: 2
output: {jumps: true}
estimates: {mean: x, "-x": -x, crossed: "hit_time(1) < inf"}
