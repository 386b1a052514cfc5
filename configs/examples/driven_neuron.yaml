# A leaky integrate-and-fire neuron under a periodic current, up to its first spike. t is in membrane time constants.
# With --plot, hitting_time.png shows how the spikes lock to the drive.
params: {current: 0.8, amplitude: 0.5, period: 1.5, threshold: 1}
model:
  type: custom
  x0: 0
  drift: current + amplitude * sin(2*pi*t / period) - x
  volatility: 0.2
horizon: 6
samples: 1e6
seed: 1
estimates:
  fires: hit_time(threshold) <= T
  latency: min(hit_time(threshold), T)
