# NLS pulses on a line that travel and breathe.
model:
  kind: nls
  initial: amplitude * sech(x/width) * exp(I*speed*x)
grid:
  points: 512
  domain: [-20, 20]
parameters:
  amplitude: {min: 0.8, max: 1.2}
  width: {min: 0.9, max: 1.3}
  speed: {min: 0.2, max: 0.5}
  gamma: 1.5
sampling: {method: sobol, count: 4096}
time: {end: 2.0}
solver: {kind: hrom, tolerance: 1e-3}
output: {records: 10}
