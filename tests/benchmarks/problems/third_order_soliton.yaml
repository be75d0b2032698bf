# One period of a soliton of order three in a fibre. x is in ps, time in m, and the power in W.
model:
  kind: custom
  energy: -0.11/4*(q^2 + p^2)^2 - second/4*(dx(q)^2 + dx(p)^2) - third/6*dx(p)*dx(dx(q))
  initial: sqrt(power)/cosh(x/0.02836)
grid:
  points: 512
  domain: [-0.5, 0.5]
  derivatives: spectral
parameters:
  second: {min: -0.0124, max: -0.0112}
  third: {min: 7.3e-05, max: 8.9e-05}
  power: {min: 1140, max: 1260}
time:
  end: 0.107
sampling:
  count: 4096
solver:
  tolerance: 1e-3
