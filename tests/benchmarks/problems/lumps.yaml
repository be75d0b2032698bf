# Elliptic humps of the sine-Gordon field swing and radiate.
model:
  kind: custom
  energy: (p^2 + speed^2*(dx(q)^2 + dy(q)^2))/2 + mass*(1 - cos(q))
  initial:
    q: 4*atan(height*exp(-x^2/4 - squeeze*y^2/4))
grid:
  points: [96, 96]
  domain: [[-12, 12], [-12, 12]]
parameters:
  speed: {min: 0.9, max: 1.1}
  height: {min: 0.5, max: 1}
  squeeze: {min: 0.5, max: 1}
  mass: {min: 0.8, max: 1.2}
time:
  end: 6
sampling:
  count: 100000
solver:
  tolerance: 2e-3
output:
  records: 12
