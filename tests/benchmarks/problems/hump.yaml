# The family of the paper's first test.
model:
  kind: nls
  initial: sqrt(2)*sech(alpha*x)*sech(beta*y)*exp(I*(x + y)/2)
grid:
  points: [100, 100]
  domain: [[-2*pi, 2*pi], [-2*pi, 2*pi]]
parameters:
  alpha: {min: 0.8, max: 2}
  beta: {min: 0.8, max: 2}
  gamma: {min: -1.5, max: -0.5}
time:
  end: 3
sampling:
  count: 100000
solver:
  tolerance: 4e-3
output:
  records: 12
