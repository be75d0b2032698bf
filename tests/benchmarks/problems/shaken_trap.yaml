# A cloud starts in its ground state, and the trap's stiffness then oscillates.
model:
  kind: custom
  let:
    density: abs(u)^2
  energy: (abs(dx(u))^2 + x^2*(1 + depth*sin(rate*t))*density + 5*density^2)/4
  initial:
    ground_state:
      guess: exp(-x^2/2)
      mass: 1
grid:
  points: 128
  domain: [-10, 10]
  derivatives: spectral
parameters:
  depth: {min: 0, max: 0.2}
  rate: {min: 1.5, max: 2}
time:
  end: 12
sampling:
  count: 4096
solver:
  tolerance: 1e-3
