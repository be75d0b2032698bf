# Chirped pulses in a fibre whose dispersion, of second and third order, is uncertain.
model:
  kind: custom
  energy: second/4*(dx(q)^2 + dx(p)^2) + third*q*cx(cx(cx(p))) - (q^2 + p^2)^2/4
  initial: height*exp(I*chirp*x^2)*sech(x/width)
grid:
  points: 1024
  domain: [-40, 40]
parameters:
  second: {min: 0.85, max: 1.15}
  third: {min: 0, max: 0.02}
  height: {min: 1, max: 1.4}
  width: {min: 0.9, max: 1.1}
  chirp: {min: -0.05, max: 0.05}
time:
  end: 6
sampling:
  count: 100000
solver:
  tolerance: 2e-3
output:
  records: 12
