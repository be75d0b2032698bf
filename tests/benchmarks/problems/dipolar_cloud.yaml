# A pancake of dipolar atoms sloshes and breathes in an elliptic trap.
model:
  kind: custom
  let:
    k: sqrt(kx^2 + ky^2)/sqrt(8)
    mean_field: contact*abs(u)^2 + dipoles*fourier(2 - 3*sqrt(pi)*k*erfcx(k), abs(u)^2)
  equation: I*u_t + laplace(u)/2 = ((x^2 + aspect*y^2)/2 + mean_field)*u
  initial: exp(-(y^2 + (x - offset)^2)/area)
grid:
  points: [64, 64]
  domain: [[-9, 9], [-9, 9]]
  derivatives: spectral
parameters:
  offset: {min: 0, max: 0.5}
  area: {min: 3.5, max: 4.5}
  aspect: {min: 1.2, max: 1.4}
  contact: {min: 1.5, max: 2.5}
  dipoles: {min: 0.3, max: 0.8}
time:
  end: 10
sampling:
  count: 100000
solver:
  tolerance: 2e-3
output:
  records: 12
