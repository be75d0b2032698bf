# A pulse in a birefringent fibre: do its two polarisations trap each other, or walk apart?
# Here t is the distance along the fibre, and x the time in the pulse's frame, both in soliton units.
model:
  kind: custom
  fields: [fast, slow]
  let:
    dispersion: abs(dx(fast))^2 + abs(dx(slow))^2
    drift: im(conj(fast)*dx(fast)) - im(conj(slow)*dx(slow))
    kerr: abs(fast)^4 + abs(slow)^4 + 4/3*abs(fast)^2*abs(slow)^2
  energy: (dispersion + 2*walk_off*drift - kerr)/4
  initial:
    fast: height*cos(angle)*sech(x)
    slow: height*sin(angle)*sech(x)
grid:
  points: 256
  domain: [-30, 30]
  derivatives: spectral
parameters:
  walk_off: {min: 0.1, max: 0.6}
  height: {distribution: normal, mean: 1.2, std: 0.05}
  angle: {min: pi/8, max: pi/4}
time:
  end: 8
sampling:
  count: 10000
solver:
  tolerance: 1e-3
output:
  observables:
    separation: integral(x*abs(fast)^2)/integral(abs(fast)^2) - integral(x*abs(slow)^2)/integral(abs(slow)^2)
    peak_power: max(abs(fast)^2 + abs(slow)^2)
