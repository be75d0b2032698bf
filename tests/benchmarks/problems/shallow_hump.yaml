# A hump of shallow water parts into two solitons of the KdV equation.
model:
  kind: custom
  equation: u_t = -u_xxx - 6*u*u_x
  initial: height/cosh((x - offset)/width)^2
grid:
  points: 512
  domain: [-25, 35]
  derivatives: spectral
parameters:
  height: {min: 1.3, max: 1.6}
  width: {min: 1.7, max: 2}
  offset: {min: 0, max: 0.3}
time:
  end: 3
sampling:
  count: 100000
solver:
  tolerance: 2e-3
output:
  records: 12
