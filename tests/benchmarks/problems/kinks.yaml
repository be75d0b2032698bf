# A kink meets an antikink at 501 speeds. At the edges of the windows in which they escape, the motion is chaotic.
model:
  kind: custom
  energy: (p^2 + dx(q)^2)/2 + (q^2 - 1)^2/4
  let:
    slope: 1/sqrt(2 - 2*speed^2)
    left: slope*(x + 7)
    right: slope*(x - 7)
  initial:
    q: tanh(left) - tanh(right) - 1
    p: -slope*speed*(sech(left)^2 + sech(right)^2)
grid:
  points: 768
  domain: [-96, 96]
  derivatives: spectral
parameters:
  speed: {min: 0.18, max: 0.28, count: 501}
time:
  end: 150
solver:
  tolerance: 1e-3
