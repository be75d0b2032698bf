# A flat condensate of dipolar atoms starts to breathe when its contact interaction is raised.
model:
  kind: custom
  let:
    k: sqrt((kx^2 + ky^2)/8)  # the wave number, in units of the cloud's thickness
    potential: fourier(2 - 3*sqrt(pi)*k*erfcx(k), abs(u)^2)  # of dipoles that stand upright
  equation: I*u_t = -laplace(u)/2 + ((x^2 + y^2)/2 + contact*abs(u)^2 + dipoles*potential)*u
  initial:
    ground_state: {guess: exp(-(x^2 + y^2)/3), mass: 5, with: {contact: 1}}
grid:
  points: [48, 48]
  domain: [[-7, 7], [-7, 7]]
  derivatives: spectral
parameters:
  contact: {min: 1.5, max: 2.5}
  dipoles: {min: 0, max: 0.8}
sampling:
  count: 128
time:
  end: 6
solver:
  tolerance: 1e-3
output:
  records: 24
  observables:
    size: sqrt(integral((x^2 + y^2)*abs(u)^2)/integral(abs(u)^2))
