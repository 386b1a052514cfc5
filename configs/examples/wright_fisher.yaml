# An allele's frequency under selection, mutation and genetic drift. t is in units of 2N generations.
# Mutation is weak (below 1), so the allele is lost and fixed from time to time, and the equation reflects at both ends.
params: {selection: 2, gain: 0.4, loss: 0.6}   # 4N times the advantage, and the mutation rates to and from the allele
model:
  type: custom
  x0: 0.2
  drift: (selection * x * (1 - x) + gain * (1 - x) - loss * x) / 2
  volatility: sqrt(x * (1 - x))
  domain: [0, 1]
horizon: 1
samples: 1e6
seed: 1
estimates:
  frequency: x
  heterozygosity: 2 * x * (1 - x)
  ever_common: 1 - stays_below(0.8)
