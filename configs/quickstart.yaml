# The paper's adaptive scheme on a small nonlinear Schroedinger problem, measured against the full model.
model:
  kind: nls  # i u_t + Laplace(u) + gamma |u|^2 u = 0
  initial: sqrt(2) / (cosh(alpha*x) * cosh(beta*y)) * exp(I*(x + y)/2)
grid:
  points: [40, 40]
  domain: [[-2*pi, 2*pi], [-2*pi, 2*pi]]
parameters:
  alpha: {min: 0.8, max: 2.0, count: 4}
  beta: {min: 0.8, max: 2.0, count: 4}
  gamma: {min: -1.5, max: -0.5, count: 4}
time: {end: 1.0, steps: 600}
solver:
  kind: hrom
  rank: {initial: 20, adapt: residual}
  eim: {tolerance: 1e-4, row_tolerance: 1e-4}
reference: full
output: {records: 40}
