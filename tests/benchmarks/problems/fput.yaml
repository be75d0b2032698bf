# The chain of Fermi, Pasta, Ulam and Tsingou with quadratic forces, until its lowest mode recurs.
model:
  kind: custom
  energy: (p^2 + dx(q)^2)/2 + alpha/3*dx(q)^3
  initial:
    q: amplitude*sin(pi*x/32)
grid:
  points: 32
  domain: [0, 32]
  boundary: dirichlet
  lattice: true
parameters:
  alpha: {min: 0.2, max: 0.3}
  amplitude: {min: 0.9, max: 1.1}
time:
  end: 10000
sampling:
  count: 4096
solver:
  tolerance: 1e-3
