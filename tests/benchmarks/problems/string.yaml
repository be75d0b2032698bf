# A cubic-spline bump on a string with fixed ends; the data are those of Peng and Mohseni (2016).
model:
  kind: custom
  energy: (p^2 + (speed*dx(q))^2)/2
  initial:
    q: max(0, 2 - 4*abs(x - 1/2))^3/4 - max(0, 1 - 4*abs(x - 1/2))^3
grid:
  points: 256
  domain: [0, 1]
  boundary: dirichlet
parameters:
  speed: {min: 0.08, max: 0.12}
time:
  end: 10
sampling:
  count: 4096
solver:
  tolerance: 1e-3
