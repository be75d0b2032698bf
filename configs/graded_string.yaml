# A model written in Python: a stiffening string on a non-uniform mesh. This config runs that code.
model:
  kind: python
  path: graded_string.py:GradedString
  options: {elements: 72}
parameters:
  height: {min: 0.3, max: 0.6, count: 4}
  tension: {min: 0.9, max: 1.1, count: 4}
  stiffening: {min: 0.1, max: 0.5, count: 4}
time: {end: 2, steps: 1500}
solver:
  kind: hrom
  rank: {initial: 8, adapt: residual}
  eim: {tolerance: 1e-6, row_tolerance: 1e-6}
reference: full
output: {records: 40}
