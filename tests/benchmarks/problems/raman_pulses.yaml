# Short pulses in a lossy fibre drift towards the red. The times are in units of 70 fs.
model:
  kind: custom
  let:
    damping: 70/32
    resonance: 70/12.2
    delayed: fourier((damping^2 + resonance^2)/(resonance^2 + (damping + I*kx)^2), abs(u)^2)
  equation: u_t = I*u_xx/2 + u_xxx/100 - u/200 + I*kerr*u*((1 - share)*abs(u)^2 + share*delayed)
  initial: height*exp(I*chirp*x^2)/cosh(x/width)
grid:
  points: 1024
  domain: [-30, 50]
  derivatives: spectral
parameters:
  height: {min: 1.25, max: 1.45}
  width: {min: 0.95, max: 1.05}
  chirp: {min: -0.03, max: 0.03}
  share: {min: 0.15, max: 0.21}
  kerr: {min: 0.95, max: 1.05}
time:
  end: 8
sampling:
  count: 100000
solver:
  tolerance: 2e-3
output:
  records: 12
