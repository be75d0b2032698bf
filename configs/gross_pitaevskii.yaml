# A repulsive condensate, released off centre in a trap of parametric strength.
model:
  kind: gross_pitaevskii  # i u_t = -Laplace(u) + omega^2 r^2 u - gamma |u|^2 u
  initial: 1.5 * exp(-((x - shift)^2 + y^2) / 2)
grid:
  points: [40, 40]
  domain: [[-6, 6], [-6, 6]]
  boundary: dirichlet
parameters:
  omega: {min: 0.8, max: 1.2, count: 5}
  shift: {min: 0, max: 0.8, count: 4}
  gamma: {min: -1.5, max: -0.5, count: 4}
time: {end: 1.0, steps: 800}
solver:
  kind: hrom
  rank: {initial: 8, adapt: residual}
  eim: {tolerance: 1e-6, row_tolerance: 1e-5}
reference: full
output: {records: 40}
