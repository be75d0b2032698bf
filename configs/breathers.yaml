# 100,000 sine-Gordon breathers whose phases drift apart, so that no surrogate fits them.
model:
  kind: custom
  energy: (p^2 + (speed*dx(q))^2)/2 + mass*(1 - cos(q))
  initial:
    q: 4*atan(height*sech(sharpness*x))
grid:
  points: 1024
  domain: [-80, 80]
parameters:
  speed: {min: 0.9, max: 1.1}
  height: {min: 0.5, max: 1}
  sharpness: {min: 0.5, max: 0.7}
  mass: {min: 0.8, max: 1.2}
time:
  end: 60
sampling:
  count: 100000
solver:
  tolerance: 1e-2
output:
  records: 12
