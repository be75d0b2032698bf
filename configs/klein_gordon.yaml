# Your own equation as an energy density: a nonlinear Klein-Gordon string with fixed ends.
model:
  kind: custom
  energy: p^2/2 + c^2*dx(q)^2/2 + q^2/2 + lambda*q^4/4
  initial: {q: a*exp(-x^2), p: 0}
grid:
  points: 128
  domain: [-10, 10]
  boundary: dirichlet
parameters:
  a: {min: 0.5, max: 1.5, count: 5}
  c: {min: 0.9, max: 1.1, count: 4}
  lambda: {min: 0.5, max: 2, count: 4}
time: {end: 3, steps: 1500}
solver:
  kind: hrom
  rank: {initial: 8, adapt: residual}
  eim: {tolerance: 1e-6, row_tolerance: 1e-5}
reference: full
output: {records: 40}
