# A soliton crosses a third of the domain; the data are those of Afkham and Hesthaven (2017).
model:
  kind: nls
  initial: exp(I*x/2)*sqrt(2)/cosh(x)
grid:
  points: 256
  domain: [-pi/0.11, pi/0.11]
  derivatives: spectral
parameters:
  gamma: {min: 0.9, max: 1.1}
time:
  end: 20
sampling:
  count: 4096
solver:
  tolerance: 1e-3
