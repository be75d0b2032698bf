# Shallow water in a square basin: a hump on height 1 spreads as a ring.
extends: shallow_water_1d.yaml
model:
  initial: {q: 1 + height*exp(-steepness*(x^2 + y^2))}
grid:
  points: [40, 40]
  domain: [[-4, 4], [-4, 4]]
parameters:
  height: {min: 0.2, max: 0.5}
  steepness: {min: 1.1, max: 1.7}
time: {end: 1.0, steps: 500}
solver:
  rank: {initial: 8}
