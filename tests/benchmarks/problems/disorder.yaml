# A cloud breathes in a trap that sixteen plane waves of random strength disturb.
model:
  kind: custom
  energy: >-
    (dx(q)^2 + dy(q)^2 + dx(p)^2 + dy(p)^2)/2 + repulsion/4*(q^2 + p^2)^2 + (q^2 + p^2)*(x^2 + y^2
    + w0*cos(5.76 + 0.09*x - 0.09*y) + w1*cos(3.25 + 0.07*x - 0.37*y)
    + w2*cos(6.23 + 0.91*x + 0.66*y) + w3*cos(0.37 - 0.89*x - 0.44*y)
    + w4*cos(1.35 - 1.63*x - 0.15*y) + w5*cos(3.44 - 0.51*x - 0.38*y)
    + w6*cos(5.13 + 0.29*x + 0.73*y) + w7*cos(3.16 + 0.96*x - 0.47*y)
    + w8*cos(5.87 + 0.63*x + 0.07*y) + w9*cos(1.98 - 0.65*x - 0.32*y)
    + w10*cos(4.85 - 0.71*x - 0.15*y) + w11*cos(3.2 + 0.38*x + 0.15*y)
    + w12*cos(0.77 - 0.46*x - 0.09*y) + w13*cos(1.06 + 1.05*x - 0.88*y)
    + w14*cos(2.38 + 0.94*x + 0.55*y) + w15*cos(5.08 - 0.22*x + 1.02*y))/2
  initial: exp(-x^2/3)*exp(-y^2/3)
grid:
  points: [64, 64]
  domain: [[-7, 7], [-7, 7]]
parameters:
  repulsion: {min: 1, max: 2}
  w0: {min: -0.1, max: 0.1}
  w1: {min: -0.1, max: 0.1}
  w2: {min: -0.1, max: 0.1}
  w3: {min: -0.1, max: 0.1}
  w4: {min: -0.1, max: 0.1}
  w5: {min: -0.1, max: 0.1}
  w6: {min: -0.1, max: 0.1}
  w7: {min: -0.1, max: 0.1}
  w8: {min: -0.1, max: 0.1}
  w9: {min: -0.1, max: 0.1}
  w10: {min: -0.1, max: 0.1}
  w11: {min: -0.1, max: 0.1}
  w12: {min: -0.1, max: 0.1}
  w13: {min: -0.1, max: 0.1}
  w14: {min: -0.1, max: 0.1}
  w15: {min: -0.1, max: 0.1}
time:
  end: 6
sampling:
  count: 100000
solver:
  tolerance: 2e-3
output:
  records: 12
