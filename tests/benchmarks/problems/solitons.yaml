# Solitons of about second order, which compress and recover twice.
model:
  kind: custom
  energy: dispersion*abs(dx(u))^2/4 - abs(u)^4/4
  initial: order*sech(x)*exp(I*chirp*x^2)
grid:
  points: 384
  domain: [-20, 20]
  derivatives: spectral
parameters:
  order: {min: 1.9, max: 2.1}
  dispersion: {min: 0.95, max: 1.05}
  chirp: {min: -0.05, max: 0.05}
time:
  end: 3.2
sampling:
  count: 4096
solver:
  tolerance: 1e-3
