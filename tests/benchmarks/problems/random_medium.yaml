# A pulse crosses a rod with free ends, whose stiffness has four Gaussian modes in its logarithm.
model:
  kind: custom
  let:
    modes: first*cos(pi*x) + second/2*cos(2*pi*x) + third/3*cos(3*pi*x) + fourth/4*cos(4*pi*x)
  energy: (p^2 + exp(modes/10)*dx(q)^2)/2
  initial:
    q: exp(-(10*x - 5)^2)
grid:
  points: 256
  domain: [0, 1]
  boundary: neumann
parameters:
  first: {distribution: normal, mean: 0, std: 1}
  second: {distribution: normal, mean: 0, std: 1}
  third: {distribution: normal, mean: 0, std: 1}
  fourth: {distribution: normal, mean: 0, std: 1}
time:
  end: 1
sampling:
  count: 4096
solver:
  tolerance: 1e-3
