# A leaky integrate-and-fire neuron under the current I + A sin(w t), up to its first spike at the voltage 1.
# x is the voltage less its response without noise, so the threshold moves. t is in membrane time constants.
# With --plot, hitting_time.png shows how the spikes lock to the drive.
params: {I: 0.8, A: 0.5, w: 2*pi/1.5}
model: {type: ou, x0: 0, kappa: 1, theta: 0, sigma: 0.2}
horizon: 6
samples: 1e6
seed: 1
estimates:
  latency: min(hit_time(1 - I*(1 - exp(-t)) - A*(sin(w*t) - w*cos(w*t) + w*exp(-t)) / (1 + w**2)), T)
