# A leaky integrate-and-fire neuron: at the threshold it spikes and restarts. t is in membrane time constants.
# Each spike counts as a jump. With --set output.jumps=true, the jump table lists their times.
params: {current: 0.9, threshold: 1, rest: 0}
model:
  type: ou
  x0: rest
  kappa: 1
  theta: current
  sigma: 0.4
  domain: [-inf, threshold]
  boundary: [auto, {reset: rest}]
horizon: 10
samples: 1e6
seed: 1
estimates:
  rate: jumps / T
  potential: x
  first_spike: min(hit_time(threshold), T)
