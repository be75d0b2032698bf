# Solitons in a fibre whose dispersion swings about its mean, with a period of its own for each.
model:
  kind: custom
  energy: (1 + swing*sin(2*pi*t/period))*abs(dx(u))^2/4 - abs(u)^4/4
  initial: height*sech(x)
grid:
  points: 128
  domain: [-20, 20]
  derivatives: spectral
parameters:
  swing: {min: 0, max: 3}
  period: {min: 0.5, max: 1}
  height: {min: 0.9, max: 1.1}
time:
  end: 10
sampling:
  count: 4096
solver:
  tolerance: 1e-3
