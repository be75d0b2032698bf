# A hinged steel beam with a weak spot is struck, and lies on a hardening bed. The units are SI.
model:
  kind: custom
  energy: p^2/2/7.85 + rigidity*(1 - dent*exp(-12.5*(x - place)^2))*dx(dx(q))^2/2 + 2.5e8*q^4
  initial:
    p: 1.57*exp(-25*(x - 0.8)^2)
grid:
  points: 24
  domain: [0, 2]
  boundary: dirichlet
  derivatives: spectral
parameters:
  rigidity: {min: 6000, max: 8000}
  dent: {min: 0, max: 0.3}
  place: {min: 0.5, max: 1.5}
time:
  end: 0.03
sampling:
  count: 4096
solver:
  tolerance: 1e-3
