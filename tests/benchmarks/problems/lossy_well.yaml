# A slow soliton meets a well, and loses atoms singly, in pairs, and in layers at the edges.
model:
  kind: custom
  let:
    damping: single + pairs*abs(u)^2 + 0.02*max(0, abs(x) - 20)^2
  equation: u_t = I*(u_xx/2 + (depth/cosh(2*x)^2 + abs(u)^2)*u) - damping*u
  initial: height*exp(I*speed*x)/cosh(x + 6)
grid:
  points: 512
  domain: [-30, 30]
  derivatives: spectral
parameters:
  height: {min: 0.9, max: 1.1}
  speed: {min: 0.5, max: 0.65}
  depth: {min: 0.8, max: 1.2}
  single: {min: 0, max: 0.01}
  pairs: {min: 0, max: 0.02}
time:
  end: 24
sampling:
  count: 100000
solver:
  tolerance: 2e-3
output:
  records: 12
