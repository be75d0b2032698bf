# A hump of water falls apart into two waves; the data are those of Hesthaven, Pagliantini and Ripamonti (2020).
model:
  kind: shallow_water
  initial:
    q: 1 + height*exp(-sharpness*x^2)
grid:
  points: 256
  domain: [-10, 10]
parameters:
  height: {min: 0.1, max: 1/7}
  sharpness: {min: 0.2, max: 1.5}
time:
  end: 7
sampling:
  count: 4096
solver:
  tolerance: 1e-3
