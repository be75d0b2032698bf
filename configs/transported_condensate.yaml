# A condensate is carried to a new place in an anharmonic trap.
# It starts in its ground state, which depends on the number of atoms. Units are those of the trap.
model:
  kind: custom
  let:
    centre: distance*sin(pi/2*min(t/duration, 1))^2
    trap: depth*(1 - exp(-(x - centre)^2/(2*depth)))
  energy: abs(dx(u))^2/4 + trap*abs(u)^2/2 + repulsion*abs(u)^4/4
  initial:
    ground_state:
      guess: exp(-x^2/4)
      mass: atoms
grid:
  points: 192
  domain: [-12, 15]
  derivatives: spectral
parameters:
  atoms: {distribution: lognormal, median: 1000, sigma: 0.1}
  duration: {min: 5, max: 8}
  distance: 3
  depth: 40
  repulsion: 0.01
time:
  end: 10
sampling:
  count: 10000
solver:
  tolerance: 1e-3
output:
  observables:
    lag: (x - centre)*abs(u)^2/atoms
