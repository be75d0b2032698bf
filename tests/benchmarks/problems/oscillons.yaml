# A dent in the vacuum of a double well swings and radiates.
model:
  kind: custom
  energy: (p^2 + dx(q)^2)/2 + depth*(q^2 - 1)^2/4
  initial:
    q: 1 - dent*exp(-x^2/width^2)
grid:
  points: 512
  domain: [-64, 64]
  derivatives: spectral
parameters:
  depth: {min: 0.9, max: 1.1}
  dent: {min: 0.5, max: 0.8}
  width: {min: 2, max: 3}
time:
  end: 40
sampling:
  count: 4096
solver:
  tolerance: 1e-3
