# Kinds of work that users bring. `paths` takes release 5bb3ff0 about 2 s on one thread, and `gain` is the
# speed that is wanted over that release.
ou:
  {gain: 2, paths: 15000000, config: {model: &ou {type: ou, x0: 0, kappa: 1, theta: 0, sigma: 1}, horizon: 1, algorithm: band_walk}}
double_well:
  {gain: 2, paths: 10000000, config: {model: &well {type: double_well, x0: 0.5}, horizon: 0.5}}
cir:
  {gain: 2, paths: 10000000, config: {model: {type: cir, x0: 0.02, kappa: 0.25, theta: 0.28, sigma: 0.3}, horizon: 1, algorithm: band_walk}}
local_vol:
  gain: 2
  paths: 25000000
  config:
    model: &local {type: custom, x0: 100, drift: 0.05*x, volatility: 0.2*x*(1 + 0.5*tanh((100 - x)/40)), domain: [0, inf]}
    horizon: 1
local_vol_barrier:
  {gain: 2, paths: 12000000, config: {model: *local, horizon: 1, estimates: {v: "max(x - 100, 0)*stays_above(85)"}}}
local_vol_range:
  {gain: 3, paths: 2000000, config: {model: *local, horizon: 1, estimates: {v: x_max - x_min}}}
local_vol_daily:
  {gain: 3, paths: 150000, config: {model: *local, horizon: 1, times: {count: 252}, estimates: {v: "max(average - 100, 0)"}}}
gbm_barrier:
  {gain: 4, paths: 15000000, config: {model: &gbm {type: gbm, x0: 100, mu: 0.05, sigma: 0.2}, horizon: 1, estimates: {v: "max(x - 100, 0)*stays_above(85)"}}}
gbm_lookback:
  {gain: 6, paths: 6000000, config: {model: *gbm, horizon: 1, estimates: {v: x_max - x}}}
gbm_daily:
  {gain: 2, paths: 600000, config: {model: *gbm, horizon: 1, times: {count: 252}, estimates: {v: "max(average - 100, 0)"}}}
merton_barrier:
  gain: 2
  paths: 5000000
  config:
    model: {type: gbm, x0: 100, mu: 0.05, sigma: 0.2, jumps: {intensity: 1, size: x*(exp(z) - 1), mark: {type: normal, mean: -0.1, std: 0.15}}}
    horizon: 1
    estimates: {v: "max(x - 100, 0)*stays_above(85)"}
cir_scenarios:
  {gain: 2, paths: 40000, config: {model: {type: cir, x0: 0.03, kappa: 0.5, theta: 0.04, sigma: 0.1}, horizon: 30, times: {count: 360}, estimates: {v: discount}}}
decision:
  {gain: 3, paths: 5000000, config: {model: {type: custom, x0: 0, drift: 0.8, volatility: 1, domain: [-1, 1]}, horizon: 20, estimates: {v: "min(default_time, T)"}}}
neuron:
  {gain: 2, paths: 150000, config: {model: {type: ou, x0: 0, kappa: 100, theta: 0.9, sigma: 2}, horizon: 1, estimates: {v: "min(hit_time(1), T)"}}}
kramers:
  {gain: 2, paths: 60000, config: {model: {type: custom, x0: -1, drift: x - x**3, volatility: 0.4}, horizon: 100, estimates: {v: stays_below(0)}}}
cev_absorbed:
  {gain: 8, paths: 300000, config: {model: {type: cev, x0: 1, a: 0, b: 0, sigma: 1, gamma: 0.7}, horizon: 2, estimates: {v: alive}}}
wright_fisher:
  {gain: 5, paths: 200000, config: {model: {type: custom, x0: 0.3, drift: x*(1 - x), volatility: sqrt(x*(1 - x)), domain: [0, 1]}, horizon: 1}}
feller_border:
  {gain: 20, paths: 40000, config: {model: {type: cir, x0: 0.04, kappa: 0.5, theta: 0.04, sigma: 0.2}, horizon: 5, estimates: {v: stays_below(0.1)}}}
