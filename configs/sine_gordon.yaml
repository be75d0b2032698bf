# Sine-Gordon lumps that oscillate and radiate.
model:
  kind: sine_gordon  # q_tt = Laplace(q) - mu sin(q)
  initial: {q: 4*atan(a/cosh(b*x)), p: 0}
grid:
  points: 300
  domain: [-20, 20]
parameters:
  a: {min: 0.5, max: 1.0, count: 5}
  b: {min: 0.6, max: 0.9, count: 4}
  mu: {min: 0.8, max: 1.2, count: 4}
time: {end: 4.0, steps: 2000}
solver:
  kind: hrom
  rank: {initial: 12, adapt: residual}
  eim: {tolerance: 1e-6, row_tolerance: 1e-5}
reference: full
output: {records: 40}
