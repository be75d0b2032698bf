# Solitons in a pumped ring resonator settle towards their steady state.
model:
  kind: custom
  equation: u_t + u = pump + I*(u_xx + (abs(u)^2 - detuning)*u)
  initial: height*exp(0.5*I)/cosh(sharpness*x) + 0.15 - 0.55*I
grid:
  points: 512
  domain: [-16, 16]
  derivatives: spectral
parameters:
  height: {min: 2.7, max: 3.1}
  detuning: {min: 3.8, max: 4.3}
  pump: {min: 1.95, max: 2.1}
  sharpness: {min: 1.8, max: 2.2}
time:
  end: 8
sampling:
  count: 100000
solver:
  tolerance: 1e-3
output:
  records: 12
