# Humps of shallow water part into solitons of the KdV equation. The taller a hump, the faster they run.
model:
  kind: custom
  equation: u_t + 6*u*u_x + u_xxx = 0
  initial: height*sech(x/width)^2
grid:
  points: 512
  domain: [-20, 44]
  derivatives: spectral
parameters:
  height: {min: 1.2, max: 1.8}
  width: {min: 1.6, max: 2}
sampling:
  count: 2000
time:
  end: 4
solver:
  tolerance: 1e-3
output:
  records: 24
  observables:
    crest: max(u)
