# Test 1 of the paper, full-order model: a hump that spreads, for 125 parameter values.
model:
  kind: nls
  initial: sqrt(2) / (cosh(alpha*x) * cosh(beta*y)) * exp(I*(x + y)/2)
grid:
  points: [100, 100]
  domain: [[-2*pi, 2*pi], [-2*pi, 2*pi]]
parameters:
  alpha: {min: 0.8, max: 2.0, count: 5}
  beta: {min: 0.8, max: 2.0, count: 5}
  gamma: {min: -1.5, max: -0.5, count: 5}
time: {end: 3.0, steps: 12000}
solver: {kind: fom}
reference: full
output: {epsilon_rank: true}
