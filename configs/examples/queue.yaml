# The length of a busy queue, as Brownian motion that is reflected at 0 and at the size of the waiting room.
params: {arrivals: 9.5, services: 10, room: 20}   # rates per minute, and places
model:
  type: custom
  x0: 0                        # a path may start on a wall
  drift: arrivals - services
  volatility: sqrt(arrivals + services)
  domain: [0, room]
  boundary: [reflect, reflect]
horizon: 10
samples: 1e6
seed: 1
estimates:
  length: x
  over_half_full: x > room / 2
  never_above_15: stays_below(15)
