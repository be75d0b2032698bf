# Focusing NLS below the critical mass: Gaussian beams that narrow before they spread.
model:
  kind: nls
  initial: amplitude * exp(-(x^2 + y^2) / (2*width^2) + I*speed*x)
grid:
  points: [64, 64]
  domain: [[-10, 10], [-10, 10]]
parameters:
  amplitude: {min: 1.0, max: 1.4}
  width: {min: 1.0, max: 1.3}
  speed: {min: 0, max: 0.3}
  gamma: 1
sampling: {method: sobol, count: 4096}
time: {end: 1.0}
solver: {kind: hrom, tolerance: 1e-3}
output: {records: 10}
