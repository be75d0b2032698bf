# Shallow water in a channel: a hump on height 1 splits into two waves.
model:
  kind: shallow_water  # height q, velocity potential p
  initial: {q: 1 + height*exp(-steepness*x^2), p: 0}
grid:
  points: 500
  domain: [-10, 10]
parameters:
  height: {min: 0.1, max: 0.15, count: 8}
  steepness: {min: 0.2, max: 1.5, count: 8}
time: {end: 4.0, steps: 2000}
solver:
  kind: hrom
  rank: {initial: 12, adapt: residual}
  eim: {tolerance: 1e-6, row_tolerance: 1e-6}
reference: full
output: {records: 40}
