# Two solitons of crossed polarisation run through each other.
model:
  kind: custom
  fields: [h, v]
  energy: (abs(dx(h))^2 + abs(dx(v))^2 - abs(h)^4 - abs(v)^4 - 2*cross*abs(h)^2*abs(v)^2)/4
  initial:
    h: exp(I*speed*x)/cosh(x + 5)
    v: exp(-I*speed*x)/cosh(x - 5)
grid:
  points: 256
  domain: [-20, 20]
  derivatives: spectral
parameters:
  cross: {min: 2/3, max: 1}
  speed: {min: 0.8, max: 1.2}
time:
  end: 10
sampling:
  count: 4096
solver:
  tolerance: 1e-3
