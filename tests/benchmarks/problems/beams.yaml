# Elliptic beams in a saturable medium focus and breathe.
model:
  kind: custom
  energy: (abs(dx(u))^2 + abs(dy(u))^2)/4 - focusing*(abs(u)^2 - log(1 + abs(u)^2))/2
  initial: height*exp(-x^2/4)*exp(-squeeze*y^2/4)
grid:
  points: [72, 60]
  domain: [[-12, 12], [-10, 10]]
  derivatives: spectral
parameters:
  focusing: {min: 1.5, max: 2.5}
  height: {min: 0.8, max: 1.2}
  squeeze: {min: 1, max: 1.6}
time:
  end: 6
sampling:
  count: 4096
solver:
  tolerance: 1e-3
