# The long horizon makes paths costly, and so keeps the journal's blocks small.
model: {type: custom, x0: 1, drift: -x, volatility: 1}
horizon: 2000
samples: 1500
reference: none
