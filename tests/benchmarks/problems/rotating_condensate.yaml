# A displaced cloud, seen from a frame that turns with its slightly elliptic trap.
model:
  kind: custom
  energy: >-
    (dx(q)^2 + dy(q)^2 + dx(p)^2 + dy(p)^2)/4 + spin*q*(y*dx(p) - x*dy(p))
    + (x^2 + (aspect*y)^2)*(q^2 + p^2)/4 + repulsion/4*(q^2 + p^2)^2
  initial: exp(-(x - 1)^2/4)*exp(-y^2/4)/sqrt(2*pi)
grid:
  points: [64, 64]
  domain: [[-8, 8], [-8, 8]]
  derivatives: spectral
parameters:
  spin: {min: 0.3, max: 0.6}
  aspect: {min: 1, max: 1.1}
  repulsion: {min: 15, max: 25}
time:
  end: 3
sampling:
  count: 4096
solver:
  tolerance: 1e-3
