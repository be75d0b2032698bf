# Test 2 of the paper, full-order model: a wave that fills the domain, for 100 parameter values.
model:
  kind: nls
  initial: (1 + alpha*sin(x)) * (2 + beta*sin(y))
grid:
  points: [100, 100]
  domain: [[-2*pi, 2*pi], [-2*pi, 2*pi]]
parameters:
  alpha: {min: 0.97, max: 1.03, count: 10}
  beta: {min: 0.97, max: 1.03, count: 10}
  gamma: -1
time: {end: 3.0, steps: 12000}
solver: {kind: fom}
reference: full
output: {epsilon_rank: true}
