# Test 1's family for 100,000 Sobol points, with one setting: the tolerance.
extends: localized_fom.yaml
sampling: {method: sobol, count: 100000, seed: 0}
solver: {kind: hrom, tolerance: 4e-3}
reference: {sample: 32}
output:
  records: 12
  epsilon_rank: false
  probes: [[0, 0], [pi, pi]]
