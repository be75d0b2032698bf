# Test 1 with the split scheme: 48 steps in place of 12,000.
extends: localized_fom.yaml
time: {steps: 48}
solver:
  kind: hrom
  scheme: split
  nonlinear_tolerance: 2e-4
  rank: {initial: 28}
  eim: {tolerance: 6e-3}
output: {records: 12, epsilon_rank: false}
