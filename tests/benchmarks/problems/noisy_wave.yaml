# A flat wave breaks up, seeded by noise that differs from sample to sample.
model:
  kind: nls
  initial: 1 + noise()/1000
grid:
  points: 256
  domain: [-20, 20]
  derivatives: spectral
parameters:
  gamma: 2
time:
  end: 4
sampling:
  count: 4096
solver:
  tolerance: 1e-3
